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
import { MAIN_URL, startOutbound } from "./outbound.js";
import { Relay } from "./relay.js";
import { startRuntime } from "./runtime.js";
import { openSources } from "./sources.js";
import { findRunning, loadState, randomSecret, saveState, STATE_FOLDER } from "./state.js";

/**
 * @typedef {import("./options.js").Options} Options
 * @typedef {Awaited<ReturnType<typeof openSources>>[number]} Source
 * @typedef {import("./runtime.js").Runtime} Runtime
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
  const sources = await openSources(setting);
  refuseOverlap(options.dir, sources);
  const main = await FolderStore.create(options.dir);
  log.labels.set("main", options.dir);
  for (const { name, label } of sources) log.labels.set(name.toLowerCase(), label);

  const secret = randomSecret();
  const relay = new Relay(cache, log.warn);
  /** @type {import("./outbound.js").Targets["enqueue"]} */
  const enqueue = (messages) => {
    for (const { body, delaySeconds = 0 } of messages) setTimeout(deliver, delaySeconds * 1000, runtime, body);
  };
  const outbound = await startOutbound({ secret, main, sources, relay, enqueue, warn: log.warn });
  const clientKey = options.clientKey ?? state.clientKey;
  const variables = variablesFor(options, sources, { clientKey, adminToken: state.adminToken });
  const runtime = await startRuntime({ variables, secret, outboundPort: outbound.port });
  await refuseBadSettings(runtime);

  saveState({
    ...state,
    running: [...findRunning(), { url: gate.url, pid: process.pid, adminToken: variables.ADMIN_TOKEN }],
  });
  openGate({ runtime, relay, log });
  void cache.trim();
  print(`Serving ${options.dir} over ${sources.map(({ label }) => label).join(", then ")}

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
 * @param {Options} options
 * @param {Source[]} sources
 * @param {Pick<import("./state.js").State, "clientKey" | "adminToken">} secrets
 * @returns {Record<string, string>}
 */
function variablesFor(options, sources, { clientKey, adminToken }) {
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
  return {
    ...Object.fromEntries(bucket("MAIN", { url: MAIN_URL, isSigned: true })),
    ...Object.fromEntries(
      sources.flatMap((source) => bucket(source.name, { isSigned: Boolean(source.store), ...source })),
    ),
    FALLBACKS: sources.map(({ name }) => name).join(", "),
    S3_BUCKET_NAME: options.bucket ?? sources.find((source) => source.bucket)?.bucket ?? "media",
    CLIENT_KEYS: JSON.stringify([{ ...clientKey, access: "write" }]),
    ADMIN_TOKEN: adminToken,
    ACCESS: "public",
    ALLOW_RESET: "true",
    COPY_ON_READ: `${options.keeps}`,
    // The gate narrows this to local origins.
    CORS_ORIGINS: "*",
    SUBREQUEST_LIMIT: "10000",
    ...options.variables,
  };
}

/**
 * A source is never written, so it must not share a folder with main. Nor must the project, because a reset empties main.
 * @param {string} dir
 * @param {Source[]} sources
 */
function refuseOverlap(dir, sources) {
  /** @type {(folder: string) => string} */
  const real = (folder) =>
    existsSync(folder) ? realpathSync.native(folder) : path.join(real(path.dirname(folder)), path.basename(folder));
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
