// `dev` runs the Worker on this machine, with a folder as main and production as its fallback. See docs/local.md.
//
//   application ─▶ gate ─▶ workerd ─▶ outbound ─▶ folder/ (main, and sources that are folders)
//                                             └─▶ relay ─▶ disk-cache, or remote (any other source)
import { once } from "node:events";
import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import { setFlagsFromString } from "node:v8";
import { print, UserError } from "../terminal.js";
import { DiskCache } from "./disk-cache.js";
import { FolderStore } from "./folder/store.js";
import { startGate } from "./gate.js";
import { Log } from "./log.js";
import { parseOptions } from "./options.js";
import { startOutbound } from "./outbound.js";
import { Relay } from "./relay.js";
import { startRuntime } from "./runtime.js";
import { FOLDERS, openSources } from "./sources.js";
import { findRunning, loadState, randomSecret, saveState, STATE_FOLDER } from "./state.js";

/**
 * @typedef {import("./options.js").Options} Options
 * @typedef {Awaited<ReturnType<typeof openSources>>[number]} Source
 * @typedef {import("./runtime.js").Runtime} Runtime
 * @typedef {{ s3Name: string, dir: string, name: string, url: string, sources: Source[] }} Chain
 */

const PROJECT_FILES = [".git", ".env", "package.json", "manage.py", "Gemfile", "composer.json", "wp-config.php"];

/** @param {string[]} args */
export async function dev(args) {
  const options = parseOptions(args);
  // The command runs all day beside an application, so memory counts for more than speed.
  setFlagsFromString("--optimize-for-size");
  const interrupted = Promise.race(["SIGINT", "SIGTERM", "SIGHUP"].map((signal) => once(process, signal)));
  // A reader of the output may have gone, as `head` does.
  process.stdout.on("error", () => {});
  const log = new Log();
  const running = await Promise.race([start(options, log), interrupted.then(() => undefined)]);
  if (!running) return 0;

  const hasCrashed = await Promise.race([interrupted.then(() => false), running.runtime.ended.then(() => true)]);
  await running.runtime.stop();
  saveState({ ...loadState(), running: findRunning().filter(({ pid }) => pid !== process.pid) });
  log.printSummary();
  // Ctrl-C reaches workerd too, and it may be the first to go.
  const wasInterrupted =
    !hasCrashed || (await Promise.race([interrupted, new Promise((resolve) => setTimeout(resolve, 200))]));
  if (!wasInterrupted) throw new UserError("workerd has stopped");
  return 0;
}

/**
 * @param {Options} options
 * @param {Log} log
 */
async function start(options, log) {
  /** @type {(behind: import("./gate.js").Behind) => void} */
  let openGate = () => {};
  const gate = await startGate(options, new Promise((resolve) => (openGate = resolve)));

  const state = loadState();
  const cache = new DiskCache(path.resolve(STATE_FOLDER, "cache"), options.cacheBytes, JSON.stringify(options.headers));
  const setting = { options, regions: state.regions, hasCache: !(await cache.isEmpty()), warn: log.warn };
  const chains = await Promise.all(options.buckets.map((bucket) => openChain(bucket, setting)));
  const sources = chains.flatMap((chain) => chain.sources);
  refuseClashes(chains);
  for (const { dir } of chains) refuseOverlap(dir, sources);
  const mains = await Promise.all(chains.map(async ({ url, dir }) => ({ url, store: await FolderStore.create(dir) })));
  for (const { name, dir } of chains) log.labels.set(name.toLowerCase(), dir);
  for (const { name, label } of sources) log.labels.set(name.toLowerCase(), label);

  const secret = randomSecret();
  const relay = new Relay(cache, log.warn);
  /** @type {import("./outbound.js").Targets["enqueue"]} */
  const enqueue = (messages) => {
    for (const { body, delaySeconds = 0 } of messages) setTimeout(deliver, delaySeconds * 1000, runtime, body);
  };
  const outbound = await startOutbound({ secret, mains, sources, relay, enqueue, warn: log.warn });
  const clientKey = options.clientKey ?? state.clientKey;
  const variables = variablesFor(options, chains, { clientKey, adminToken: state.adminToken });
  const runtime = await startRuntime({ variables, secret, outboundPort: outbound.port });
  await refuseBadSettings(runtime);

  saveState({
    ...state,
    running: [...findRunning(), { url: gate.url, pid: process.pid, adminToken: variables.ADMIN_TOKEN }],
  });
  openGate({ runtime, relay, log });
  void cache.trim();
  print(`${chains.map(describe).join("\n")}

  Files:       ${gate.url}/
  Admin page:  ${gate.url}/.fallback/ with the token ${"ADMIN_TOKEN" in options.variables ? "that you have given" : variables.ADMIN_TOKEN}

For your application's .env:

AWS_ENDPOINT_URL=${gate.url}
AWS_ACCESS_KEY_ID=${clientKey.id}
AWS_SECRET_ACCESS_KEY=${options.clientKey ? "(the secret of your --client-key)" : clientKey.secret}
AWS_REGION=us-east-1
AWS_BUCKET=${variables.S3_BUCKET_NAME}

Ctrl-C stops it.
`);
  return { runtime };
}

/**
 * @param {import("./options.js").S3Bucket} bucket
 * @param {import("./sources.js").Setting} setting
 * @returns {Promise<Chain>}
 */
async function openChain(bucket, setting) {
  const name = `${bucket.prefix}MAIN`;
  const sources = await openSources(bucket, setting);
  const s3Name = bucket.name ?? sources.find((source) => source.bucket)?.bucket ?? "media";
  return { s3Name, dir: bucket.dir, name, url: `${FOLDERS}/${name.toLowerCase()}`, sources };
}

/**
 * @param {Chain} chain
 * @param {number} index
 */
const describe = ({ s3Name, dir, sources }, index) =>
  `Serving ${dir} over ${sources.map(({ label }) => label).join(", then ")}${index === 0 ? "" : `, as the bucket ${s3Name}`}`;

/**
 * @param {Options} options
 * @param {Chain[]} chains
 * @param {Pick<import("./state.js").State, "clientKey" | "adminToken">} secrets
 * @returns {Record<string, string>}
 */
function variablesFor(options, chains, { clientKey, adminToken }) {
  /** @type {(name: string, source: Pick<Source, "url" | "prefix" | "isSigned">) => [string, string][]} */
  const bucket = (name, { url, prefix, isSigned }) =>
    Object.entries({
      BUCKET_URL: url,
      // The disk takes the edge cache's place.
      EDGE_TTL: "0",
      ...(prefix && { PREFIX: prefix }),
      // The Worker must know that it talks to a bucket's API. The real signature is made outside it.
      ...(isSigned && { ACCESS_KEY_ID: "unused", SECRET_ACCESS_KEY: "unused" }),
    }).map(([suffix, value]) => [`${name}_${suffix}`, value]);
  const [first, ...others] = chains;
  const sources = chains.flatMap((chain) => chain.sources);
  const routes = others.map((chain) => ({
    s3_bucket: chain.s3Name,
    buckets: [chain, ...chain.sources].map(({ name }) => name),
  }));
  return {
    ...Object.fromEntries(chains.flatMap(({ name, url }) => bucket(name, { url, isSigned: true }))),
    ...Object.fromEntries(
      sources.flatMap((source) => bucket(source.name, { isSigned: Boolean(source.store), ...source })),
    ),
    FALLBACKS: first.sources.map(({ name }) => name).join(", "),
    ...(routes.length > 0 && { ROUTES: JSON.stringify(routes) }),
    S3_BUCKET_NAME: first.s3Name,
    CLIENT_KEYS: JSON.stringify([{ ...clientKey, access: "write" }]),
    ADMIN_TOKEN: adminToken,
    ACCESS: "public",
    // Without --listen there are no strangers, so an ACL has nobody to hide a file from.
    IGNORE_ACLS: `${!options.listen}`,
    ALLOW_RESET: "true",
    COPY_ON_READ: `${options.keeps}`,
    // The gate narrows this to local origins.
    CORS_ORIGINS: "*",
    SUBREQUEST_LIMIT: "10000",
    ...options.variables,
  };
}

/** @type {(folder: string) => string} */
const real = (folder) =>
  existsSync(folder) ? realpathSync.native(folder) : path.join(real(path.dirname(folder)), path.basename(folder));

/**
 * A reset of one bucket would remove the files of another that has its folder inside.
 * @param {Chain[]} chains
 */
function refuseClashes(chains) {
  const folderOf = (/** @type {Chain} */ { dir }) => path.join(real(path.resolve(dir)), path.sep);
  for (const chain of chains) {
    for (const other of chains.filter((other) => other !== chain)) {
      if (other.s3Name === chain.s3Name || other.name === chain.name)
        throw new UserError(
          `the buckets ${chain.s3Name} and ${other.s3Name} need names that differ in more than punctuation`,
        );
      if (folderOf(other).startsWith(folderOf(chain)))
        throw new UserError(`the folders ${chain.dir} and ${other.dir} overlap; give each bucket one of its own`);
    }
  }
}

/**
 * A source is never written, so it must not share a folder with main. Nor must the project, because a reset empties main.
 * @param {string} dir
 * @param {Source[]} sources
 */
function refuseOverlap(dir, sources) {
  const main = path.join(real(path.resolve(dir)), path.sep);
  const here = path.join(real("."), path.sep);
  if (here.startsWith(main) && (here !== main || PROJECT_FILES.some((name) => existsSync(name)))) {
    throw new UserError(
      `--dir ${dir} holds your project, which would be served and could be reset; name a folder for media alone`,
    );
  }
  for (const { label, store } of sources) {
    const source = store && path.join(real(store.paths.root), path.sep);
    if (source && (source.startsWith(main) || main.startsWith(source))) {
      throw new UserError(`the source ${label} and --dir ${dir} overlap, so uploads would change the source`);
    }
  }
}

/** @param {Runtime} runtime */
async function refuseBadSettings(runtime) {
  const [answer] = await once(
    runtime.request({ path: "/.fallback/", headers: { host: "localhost" } }).end(),
    "response",
  );
  const page = await text(answer);
  if (answer.statusCode === 500) throw new UserError(page.trim());
}

/**
 * A message that is lost only means that a file is copied at its next read.
 * @param {Runtime} runtime
 * @param {string} body
 */
function deliver(runtime, body) {
  runtime
    .request({ method: "POST", path: "/" }, "queue")
    .on("error", () => {})
    .on("response", (answer) => answer.resume())
    .end(body);
}
