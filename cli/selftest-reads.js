// The checks of `selftest` that cover reads by visitors.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { wholeCheck } from "./check.js";
import { expectStatus, Failed, NotTried, SEE_THE_LOG } from "./selftest-deployment.js";

/** @typedef {import("./selftest.js").Check} Check */
/** @typedef {import("./selftest-deployment.js").Deployment} Deployment */

/** Without this, Cloudflare may compress a response, which removes its Content-Length. */
const AS_STORED = { "accept-encoding": "identity" };

const ODD_NAMES = ["a b+c%20d.jpg", "größe ☃.jpg", "a?b#c&d=(e).jpg", "two//slashes.jpg"];

/** @type {Check} */
async function buckets(deployment) {
  const query = new URLSearchParams({ mirror: "skip" });
  for (const key of deployment.givenKeys) query.append("key", key);
  const report = await wholeCheck((page) => deployment.admin(page), query);
  deployment.samples.push(...report.buckets.flatMap(({ sample }) => sample ?? []));
  if (report.ok) return "Each bucket allows what the settings need.";
  const bad = report.buckets.find(({ verified }) => !verified);
  const fix = [bad?.mend, "Run npx bucket-fallback check for the details."].filter(Boolean).join(" ");
  throw new Failed(bad ? `Bucket ${bad.name} could not be verified.` : "A setting or a given key is wrong.", fix);
}

/** @type {Check} */
async function testFile(deployment) {
  const { obstacle, main } = deployment.plan;
  const fix = `Allow the credential of ${main} s3:PutObject and s3:DeleteObject, and run npx bucket-fallback check.`;
  if (obstacle) throw deployment.has("uploads") ? new Failed(obstacle, fix) : new NotTried(obstacle);
  const key = deployment.scratchKey("file.jpg");
  const { outcome, reason } = await deployment.write(key, randomBytes(4096), { "cache-control": "max-age=600" });
  if (outcome === "done") {
    deployment.samples = [key];
    return "The Worker has written a test file to main.";
  }
  deployment.plan.obstacle = `Main refused a test file. ${reason}`;
  const isNeeded = deployment.has("uploads") || deployment.has("copies");
  throw isNeeded ? new Failed(deployment.plan.obstacle, fix) : new NotTried(deployment.plan.obstacle);
}

/**
 * Finds a file to read, and returns it with the answer to a plain GET. It is the test file, or else a real one.
 * @param {Deployment} deployment
 */
async function anyFile(deployment) {
  const isReal = deployment.plan.obstacle !== null;
  if (isReal && deployment.has("signed access"))
    throw new NotTried("This check needs a test file, since links are signed.");
  if (isReal && deployment.has("copy on read")) throw new NotTried("Reading a real file would copy it into main.");
  for (const key of deployment.samples) {
    const whole = await deployment.visit(key, { headers: AS_STORED });
    // A real key may belong to another host's route, or to a private folder.
    const isPrivate = whole.status === 403 && whole.bytes.includes("needs a signed request");
    if (isReal && (whole.status === 404 || isPrivate || whole.headers.has("content-encoding"))) continue;
    expectStatus(whole, 200, "A plain GET");
    const size = Number(whole.headers.get("content-length") ?? whole.bytes.length);
    if (size >= 4) return { key, whole, size };
  }
  throw new NotTried("The self-test knows no file that this address serves. Name one with --key.");
}

/** @type {Check} */
async function head(deployment) {
  const { key, size } = await anyFile(deployment);
  const fix = "Remove any Cache Rule or proxy that changes HEAD requests to this host or to the bucket's.";
  // The cache would answer for the file that was just read. A new file makes the HEAD request reach the bucket.
  const unread = deployment.plan.obstacle ? key : await upload(deployment, "head.jpg", randomBytes(size));
  const answer = await deployment.visit(unread, { method: "HEAD", headers: AS_STORED });
  expectStatus(answer, 200, "A HEAD request", fix);
  if (answer.headers.get("content-length") !== String(size))
    throw new Failed("The response lacks the file's length.", fix);
  return "The response gives the file's length.";
}

/** @type {Check} */
async function ranges(deployment) {
  const { key, whole, size } = await anyFile(deployment);
  const fix = "Players cannot seek. Remove any proxy or rule that drops or compresses ranges on this host.";
  const answer = await deployment.visit(key, { headers: { ...AS_STORED, range: "bytes=1-2" } });
  expectStatus(answer, 206, "A request for two bytes", fix);
  if (!answer.bytes.equals(whole.bytes.subarray(1, 3)) || answer.headers.get("content-range") !== `bytes 1-2/${size}`) {
    throw new Failed("A request for two bytes got the wrong bytes.", fix);
  }
  return "A request for two bytes gets those two.";
}

/** @type {Check} */
async function date(deployment) {
  const { headers } = (await anyFile(deployment)).whole;
  if (!headers.has("cf-ray"))
    throw new NotTried("Cloudflare adds the Date header, and this address is not behind Cloudflare.");
  if (headers.has("date")) return "Responses have a Date header.";
  throw new Failed("A response has no Date header.", "Remove any Transform Rule that takes the header out.");
}

/** @type {Check} */
async function cache(deployment) {
  if (new URL(deployment.origin).hostname.endsWith(".workers.dev")) {
    throw new NotTried("Cloudflare's cache does nothing on workers.dev. Give the Worker a domain of your own.");
  }
  const { key } = await anyFile(deployment);
  for (let tries = 0; tries < 6; tries++) {
    const status = (await deployment.visit(key, { headers: AS_STORED })).headers.get("x-cache");
    if (status === "HIT" || status === "REVALIDATED") return `A repeated read has X-Cache: ${status}.`;
    if (status === "BYPASS") throw new NotTried("The settings or the file's headers keep it out of the cache.");
    await sleep(400);
  }
  throw new Failed(
    "A file that may be cached was fetched from its bucket every time.",
    "Cloudflare's cache does nothing behind Cloudflare Access. Remove this host from Access, or set the EDGE_TTL of each bucket to 0.",
  );
}

/** @type {Check} */
async function gzip(deployment) {
  const text = Buffer.from(randomBytes(16).toString("hex").repeat(100));
  const headers = { "content-type": "text/plain", "content-encoding": "gzip" };
  const key = await upload(deployment, "gzipped.txt", gzipSync(text), headers);
  const fix = `Add no-transform to ${deployment.plan.main}_CACHE_CONTROL, and remove any Compression Rule for this host.`;
  const answer = await deployment.visit(key, { headers: { "accept-encoding": "gzip" } }).catch((error) => {
    throw error instanceof Failed ? new Failed(error.message, fix) : error;
  });
  expectStatus(answer, 200, "A file that is stored gzipped");
  if (!answer.bytes.equals(text))
    throw new Failed("A file that is stored gzipped does not decompress to its original bytes.", fix);
  return "A file that is stored gzipped arrives intact.";
}

/** @type {Check} */
async function oddKeys(deployment) {
  const refused = [];
  for (const name of ODD_NAMES) {
    const key = deployment.scratchKey(name);
    const bytes = randomBytes(16);
    if ((await deployment.write(key, bytes)).outcome !== "done") {
      refused.push(`"${name}"`);
      continue;
    }
    const answer = await deployment.visit(key);
    if (answer.status !== 200 || !answer.bytes.equals(bytes)) {
      throw new Failed(
        `A file named "${name}" is in main, and its URL got ${answer.status === 200 ? "other bytes" : answer.status}.`,
        'In the zone\'s Rules settings, turn "Normalize incoming URLs" off, or choose its type RFC-3986.',
      );
    }
  }
  if (refused.length === ODD_NAMES.length)
    throw new Failed("Main refused every key with special characters.", SEE_THE_LOG);
  const remark = refused.length > 0 ? ` Main itself cannot hold ${refused.join(" or ")}.` : "";
  return `Keys with spaces, signs and accents are served.${remark}`;
}

/** @type {Check} */
async function newUpload(deployment) {
  const { main, miss_ttl: seconds } = deployment.plan;
  const key = deployment.scratchKey("new.jpg");
  if (seconds > 0) throw new NotTried(`${main}_MISS_TTL lets a 404 last for ${seconds} s.`);
  const before = await deployment.visit(key);
  // A placeholder may stand in for a missing file, with any status.
  if (before.status >= 500) expectStatus(before, 404, "A file that does not exist");
  const bytes = randomBytes(16);
  await upload(deployment, "new.jpg", bytes);
  if ((await deployment.visit(key)).bytes.equals(bytes)) return "The new file is served at once.";
  throw new Failed(
    "A file that was missing a moment ago is still not served after its upload.",
    `A cache is keeping the 404. Use the provider's own address in ${main}_BUCKET_URL, and remove any cache in front of the Worker.`,
  );
}

/**
 * Writes a test file, and gives its key.
 * @param {Deployment} deployment
 * @param {string} name
 * @param {Buffer<ArrayBuffer>} bytes
 * @param {Record<string, string>} [query]
 */
export async function upload(deployment, name, bytes, query) {
  const key = deployment.scratchKey(name);
  const { outcome, reason } = await deployment.write(key, bytes, query);
  if (outcome !== "done") throw new Failed(`Main refused a test file. ${reason ?? ""}`.trim(), SEE_THE_LOG);
  return key;
}

/** The order matters, because the first two checks find the file that the others read. @type {[string, Check][]} */
export const readChecks = [
  ["buckets", buckets],
  ["test file", testFile],
  ["HEAD", head],
  ["ranges", ranges],
  ["Date", date],
  ["cache", cache],
  ["gzip", gzip],
  ["odd keys", oddKeys],
  ["upload after a 404", newUpload],
];
