// The checks of `selftest` that cover uploads and copies.
import { createHash, randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { expectStatus, Failed, NotTried, SEE_THE_LOG } from "./selftest-deployment.js";
import { upload } from "./selftest-reads.js";

/** @typedef {import("./selftest.js").Check} Check */
/** @typedef {import("./selftest-deployment.js").Deployment} Deployment */

/** R2 and Google allow only one write a second for each key. */
const WRITE_INTERVAL_MS = 1100;
/** A write that has waited longer than this for the mirror is overdue. `check` uses the same limit. */
const MAX_MIRROR_LAG_SECONDS = 600;
const SMALLEST_PART = 5 << 20;

const PROXY_FIX = "Remove any rule or proxy that changes or blocks an SDK's requests to this host.";
const MULTIPART_FIX = "Allow main's credential s3:PutObject, s3:ListMultipartUploadParts and s3:AbortMultipartUpload.";

/** @param {Deployment} deployment */
function requireWrites(deployment) {
  if (!deployment.has("uploads") && !deployment.has("copies")) {
    throw new NotTried("Your settings enable neither uploads nor copies.");
  }
}

/** @type {Check} */
async function signedUpload(deployment) {
  if (!deployment.has("uploads")) throw new NotTried("Your settings do not enable uploads.");
  const key = deployment.scratchKey("signed.jpg");
  const body = randomBytes(4096);
  const headers = { "content-type": "image/jpeg", "content-md5": createHash("md5").update(body).digest("base64") };
  expectStatus(await deployment.s3(key, {}, { method: "PUT", headers, body }), 200, "PutObject", PROXY_FIX);
  const stored = await deployment.s3(key, {});
  expectStatus(stored, 200, "GetObject", PROXY_FIX);
  if (!stored.bytes.equals(body)) throw new Failed("GetObject gave other bytes than were uploaded.", PROXY_FIX);
  const listing = await deployment.s3("", { "list-type": "2", prefix: key });
  expectStatus(listing, 200, "ListObjectsV2", "Allow each bucket's credential s3:ListBucket.");
  if (!listing.bytes.includes(`<Key>${key}</Key>`)) throw new Failed("The listing lacks the upload.", SEE_THE_LOG);
  return "A signed upload can be read and listed.";
}

/** @type {Check} */
async function conditionalWrites(deployment) {
  requireWrites(deployment);
  if (deployment.has("copy race"))
    throw new NotTried("ALLOW_COPY_RACE is set, so conditional writes are not required.");
  const key = await upload(deployment, "conditional.jpg", randomBytes(16), { mode: "create" });
  await sleep(WRITE_INTERVAL_MS);
  if ((await deployment.write(key, randomBytes(16), { mode: "create" })).outcome !== "exists") {
    throw new Failed(
      "Main did not refuse a create-only write of a key that exists, so of two writes at one moment the later can be lost.",
      "Use a provider that honours If-None-Match on a write, or set ALLOW_COPY_RACE to accept that.",
    );
  }
  if (deployment.has("uploads")) {
    const refused = await deployment.s3(key, {}, { method: "PUT", headers: { "if-none-match": "*" }, body: "2" });
    expectStatus(refused, 412, "An SDK's create-only upload of a key that exists", PROXY_FIX);
  }
  return "A create-only write does not replace a file.";
}

/** @type {Check} */
async function multipartUpload(deployment) {
  requireWrites(deployment);
  const key = deployment.scratchKey("parts.bin");
  const bytes = randomBytes(deployment.has("uploads") ? SMALLEST_PART + 16 : 16);
  if (deployment.has("uploads")) {
    await uploadInTwoParts(deployment, key, bytes);
  } else {
    const { outcome, reason } = await deployment.write(key, bytes, { mode: "parts" });
    if (outcome !== "done")
      throw new Failed(`Main refused a multipart upload, so large files cannot be copied. ${reason}`, MULTIPART_FIX);
  }
  const stored = await deployment.visit(key);
  expectStatus(stored, 200, "The file that was uploaded in parts");
  if (!stored.bytes.equals(bytes))
    throw new Failed("The joined parts differ from the bytes that were uploaded.", SEE_THE_LOG);
  return "A file that was uploaded in parts arrives intact.";
}

/**
 * @param {Deployment} deployment
 * @param {string} key
 * @param {Buffer<ArrayBuffer>} bytes
 */
async function uploadInTwoParts(deployment, key, bytes) {
  const started = await deployment.s3(key, { uploads: "" }, { method: "POST" });
  expectStatus(started, 200, "CreateMultipartUpload", MULTIPART_FIX);
  const uploadId = /<UploadId>(.*?)</.exec(started.bytes.toString())?.[1] ?? "";
  try {
    let parts = "";
    for (const [index, body] of [bytes.subarray(0, SMALLEST_PART), bytes.subarray(SMALLEST_PART)].entries()) {
      const partNumber = String(index + 1);
      const part = await deployment.s3(key, { partNumber, uploadId }, { method: "PUT", body });
      expectStatus(
        part,
        200,
        "UploadPart",
        part.status === 413 ? "Raise the zone's maximum upload size." : MULTIPART_FIX,
      );
      parts += `<Part><PartNumber>${partNumber}</PartNumber><ETag>${part.headers.get("etag")}</ETag></Part>`;
    }
    const body = `<CompleteMultipartUpload>${parts}</CompleteMultipartUpload>`;
    const completed = await deployment.s3(key, { uploadId }, { method: "POST", body });
    expectStatus(completed, 200, "CompleteMultipartUpload", MULTIPART_FIX);
  } catch (error) {
    const aborted = await deployment.s3(key, { uploadId }, { method: "DELETE" }).catch(() => null);
    deployment.hasOpenUpload = aborted?.status !== 204 && aborted?.status !== 404;
    throw error;
  }
}

/** @type {Check} */
async function mirror(deployment) {
  if (!deployment.has("mirror")) throw new NotTried("Your settings have no mirror.");
  /** @type {{ mirror: { oldest_seconds: number | null, error: string | null, conflicts: string[] } }} */
  const { mirror } = await deployment.admin("migration");
  const fix = "Run npx bucket-fallback check, which tries a write to the mirror.";
  if (mirror.error || mirror.conflicts.length > 0 || (mirror.oldest_seconds ?? 0) > MAX_MIRROR_LAG_SECONDS) {
    throw new Failed("Some writes have not reached the mirror.", fix);
  }
  throw new NotTried(`No write is overdue, but the self-test writes only to main. ${fix}`);
}

/** @type {[string, Check][]} */
export const writeChecks = [
  ["S3 endpoint", signedUpload],
  ["conditional writes", conditionalWrites],
  ["multipart upload", multipartUpload],
  ["mirror", mirror],
];
