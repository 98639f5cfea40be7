import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { compatibilityDate, offline, root } from "../../../scripts/shell.js";
import { eventually, send } from "./client.js";

Object.assign(process.env, offline);

/** The flag that the edge's imitation needs, to tell one invocation from another. */
export const edgeFlags = ["nodejs_als"];

/** Returns a module's source, which wraps the build in the imitation of the edge. `edge` and `build` are import paths. */
export function edgeEntry({ edge, build, probe = false, ...settings }) {
  const bare = "{ worker: product.default, Migration: product.Migration, Usage: product.Usage ?? class {} }";
  return `
    import { behindEdge } from "${edge}/index.js";
    import { withProbe } from "${edge}/probe.js";
    import * as product from "${build}";
    const { worker, Migration, Usage } = ${settings.plan === "none" ? bare : `behindEdge(product, ${JSON.stringify(settings)})`};
    export default ${probe ? "withProbe(worker)" : "worker"};
    export { Migration, Usage };`;
}

function modulesFor(build, settings) {
  const product = [
    { type: "ESModule", path: `${build}/index.js` },
    { type: "CompiledWasm", path: `${build}/index_bg.wasm` },
  ];
  const edge = ["index", "limits", "probe"].map((name) => ({
    type: "ESModule",
    path: `${build}/edge/${name}.js`,
    contents: readFileSync(`${import.meta.dirname}/edge/${name}.js`, "utf8"),
  }));
  const entry = edgeEntry({ edge: "./edge", build: "./index.js", ...settings });
  return [{ type: "ESModule", path: `${build}/entry.js`, contents: entry }, ...edge, ...product];
}

/** The lines of a Worker's log that show a crash, or a limit of Cloudflare's that it has gone over. */
export const breachesIn = (lines) => lines.filter((line) => /panicked|RuntimeError|\[edge\]/.test(line));

/** Lists this process's workerd children. Without `pgrep` the list is empty, which affects only `crash` and `pid`. */
function childProcesses() {
  const { stdout } = spawnSync("pgrep", ["-P", `${process.pid}`, "workerd"], { encoding: "utf8" });
  return (stdout ?? "").split("\n").filter(Boolean).map(Number);
}

/**
 * Runs the release build in workerd, behind an imitation of the edge. Tests connect to workerd directly, because
 * Miniflare's proxy would alter requests and responses. The options are Miniflare's, for bindings, and these:
 *
 * - `plan` is "free" or "paid". The benchmark gives "none", to time the build without the imitation.
 * - `rowsLeft` is how many rows the Durable Objects may still write today.
 * - `probe` adds `edge/probe.js`.
 * - `twoIsolates` starts a second copy of the Worker over the same cache and bindings, as `worker.other`.
 *
 * The environment variable BUILD_UNDER_TEST names another build's folder, to see that a new test fails on it.
 */
export async function startWorker(variables, settings = {}) {
  const { probe, plan, rowsLeft, twoIsolates, port = 0, ...options } = settings;
  const build = process.env.BUILD_UNDER_TEST ?? path.join(root, "build");
  const { resourcePersistencePath, ...workerOptions } = options;
  const logs = [];
  let disposed;
  const before = new Set(childProcesses());
  function optionsFor(bindings) {
    const first = {
      name: "first",
      compatibilityDate,
      compatibilityFlags: edgeFlags,
      modulesRoot: build,
      modules: modulesFor(build, { probe, plan, rowsLeft }),
      bindings,
      unsafeDirectSockets: [{ host: "127.0.0.1", port }],
      ...workerOptions,
    };
    return convertV4MiniflareOptions({
      host: "127.0.0.1",
      cf: false,
      telemetry: { enabled: false },
      handleStructuredLogs: ({ message }) => logs.push(message),
      resourcePersistencePath,
      workers: twoIsolates ? [first, secondIsolate(first)] : [first],
    });
  }
  const miniflare = new Miniflare(optionsFor(variables));
  let url = (await miniflare.unsafeGetDirectURL()).origin;
  const started = childProcesses().filter((pid) => !before.has(pid));
  const otherUrl = twoIsolates && (await miniflare.unsafeGetDirectURL("second")).origin;
  const activity = async () => JSON.parse((await send(url, "/.activity")).text);
  return {
    get url() {
      return url;
    },
    other: otherUrl && { url: otherUrl, ...requestsTo(() => otherUrl) },
    /** Restarts the Worker with other variables, and keeps its storage and cache. */
    async redeploy(variables) {
      await miniflare.setOptions(optionsFor(variables));
      url = (await miniflare.unsafeGetDirectURL()).origin;
    },
    logs,
    pid: started[0],
    /** Ends workerd without warning. */
    crash() {
      assert.ok(started.length > 0, "pgrep is needed to find workerd");
      for (const pid of started) process.kill(pid, "SIGKILL");
    },
    miniflare,
    ...requestsTo(() => url),
    rowsWritten: async () => JSON.parse((await send(url, "/.rows")).text),
    memory: async () => JSON.parse((await send(url, "/.probe")).text),
    /** Counts the requests that have reached the Worker. It needs the option `probe`. */
    requestsReceived: async () => (await activity()).received,
    /** Waits until the Worker has finished its background work, such as cache writes. It needs the option `probe`. */
    untilIdle: () => eventually(async () => assert.equal((await activity()).pending, 0, "the Worker is still busy")),
    /** An R2 binding, with the `put` of the other test buckets. */
    r2: (binding) => ({
      async fetch(key) {
        const object = await (await miniflare.getR2Bucket(binding)).get(key);
        const headers = Object.entries(object?.customMetadata ?? {}).map(([name, value]) => [
          `x-amz-meta-${name}`,
          value,
        ]);
        return new Response(object && Buffer.from(await object.arrayBuffer()), { status: object ? 200 : 404, headers });
      },
      delete: async (key) => (await miniflare.getR2Bucket(binding)).delete(key),
      keys: async () => (await (await miniflare.getR2Bucket(binding)).list()).objects.map(({ key }) => key),
      async put(key, content, headers = {}) {
        const metadata = Object.entries(headers).filter(([name]) => name.startsWith("x-amz-meta-"));
        const stored = Object.entries(headers).filter(([name]) => !name.startsWith("x-amz-meta-"));
        const camelCase = (name) => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
        await (
          await miniflare.getR2Bucket(binding)
        ).put(key, new Uint8Array(Buffer.from(content)), {
          httpMetadata: Object.fromEntries(stored.map(([name, value]) => [camelCase(name), value])),
          customMetadata: Object.fromEntries(metadata.map(([name, value]) => [name.slice(11), value])),
        });
      },
    }),
    async stop() {
      await (disposed ??= miniflare.dispose());
      assert.deepEqual(breachesIn(logs), []);
    },
  };
}

/** Configures a second copy of the Worker. The queue's consumer and the Durable Objects run only in the first copy. */
function secondIsolate(first) {
  const objects = Object.entries(first.durableObjects ?? {});
  return {
    ...first,
    name: "second",
    unsafeDirectSockets: [{ host: "127.0.0.1" }],
    queueConsumers: undefined,
    durableObjects: Object.fromEntries(objects.map(([name, object]) => [name, { ...object, scriptName: first.name }])),
  };
}

const requestsTo = (url) => ({
  get: (path, headers) => send(url(), path, { headers }),
  head: (path, headers) => send(url(), path, { method: "HEAD", headers }),
  send: (path, request) => send(url(), path, request),
});

/** Fails the test file from an `after` hook. Throwing the error would skip the hooks that stop other servers. */
export function failFile(error) {
  console.error(error);
  process.exitCode = 1;
}

/** Starts a Worker that stops when the test `t` ends. */
export async function workerFor(t, variables, options) {
  const worker = await startWorker(variables, options);
  t.after(() => worker.stop().catch(failFile));
  return worker;
}
