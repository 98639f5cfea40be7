import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import path from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { compatibilityDate, offline, root } from "../../../scripts/shell.js";
import { send } from "./client.js";

Object.assign(process.env, offline);

const build = path.join(root, "build");

// Wraps the untouched build, to show its wasm memory and what it gives to ANALYTICS and the cache.
const probeModules = [
  {
    type: "ESModule",
    path: `${build}/probe.js`,
    contents: `
      import { instances, spy } from "./spy.js";
      import worker from "./index.js";
      export * from "./index.js";
      const points = [];
      export default {
        ...worker,
        fetch(request, env, context) {
          spy.cache = env.TEST_CACHE;
          spy.losses = Number(request.headers.get("test-cache-losses"));
          if (request.url.endsWith("/.tags")) return Response.json(spy.tags);
          if (request.url.endsWith("/.calls")) return Response.json(spy.calls.splice(0));
          if (request.url.endsWith("/.points")) return Response.json(points);
          if (request.url.endsWith("/.probe")) {
            return Response.json({ bytes: instances.at(-1).exports.memory.buffer.byteLength, instances: instances.length });
          }
          if (env.ANALYTICS) env.ANALYTICS.writeDataPoint = (point) => points.push(point);
          const answer = worker.fetch(request, env, context);
          // Cloudflare ends a request when its visitor leaves. Local workerd ends one only with its response.
          return env.TEST_LEAVE ? scheduler.wait(5).then(() => new Response()) : answer;
        },
      };`,
  },
  {
    type: "ESModule",
    path: `${build}/spy.js`,
    contents: `
      export const instances = [];
      // Keeps the tags of each entry, and breaks the cache as the variable TEST_CACHE or the header test-cache-losses says.
      export const spy = { tags: [], calls: [], cache: undefined };
      const faults = { fails: () => Promise.reject(new Error("down")), forgets: async () => {}, hangs: () => scheduler.wait(5000) };
      for (const method of ["match", "put"]) {
        const real = Cache.prototype[method];
        Cache.prototype[method] = function (...args) {
          spy.calls.push(method + " " + new URL(args[0].url ?? args[0]).host);
          if (method === "put") spy.tags.push(args[1].headers.get("cache-tag"));
          if (method === "match" && spy.losses-- > 0) return faults.forgets();
          return (faults[spy.cache] ?? real).apply(this, args);
        };
      }
      WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
        construct: (Instance, args) => instances[instances.push(new Instance(...args)) - 1],
      });`,
  },
];

function childProcesses() {
  const { stdout } = spawnSync("pgrep", ["-P", `${process.pid}`, "workerd"], { encoding: "utf8" });
  return stdout.split("\n").filter(Boolean).map(Number);
}

/**
 * The release build in workerd, reached on a socket of its own so that Miniflare's proxy cannot tidy anything up.
 * `options` are Miniflare's, for bindings.
 */
export async function startWorker(variables, { probe = false, port = 0, ...options } = {}) {
  const logs = [];
  let disposed;
  const before = new Set(childProcesses());
  const optionsFor = (bindings) =>
    convertV4MiniflareOptions({
      host: "127.0.0.1",
      cf: false,
      telemetry: { enabled: false },
      handleStructuredLogs: ({ message }) => logs.push(message),
      compatibilityDate,
      modulesRoot: build,
      modules: [
        ...(probe ? probeModules : []),
        { type: "ESModule", path: `${build}/index.js` },
        { type: "CompiledWasm", path: `${build}/index_bg.wasm` },
      ],
      bindings,
      unsafeDirectSockets: [{ host: "127.0.0.1", port }],
      ...options,
    });
  const miniflare = new Miniflare(optionsFor(variables));
  let url = (await miniflare.unsafeGetDirectURL()).origin;
  const started = childProcesses().filter((pid) => !before.has(pid));
  return {
    get url() {
      return url;
    },
    /** Other variables, over the same storage and cache. */
    async redeploy(variables) {
      await miniflare.setOptions(optionsFor(variables));
      url = (await miniflare.unsafeGetDirectURL()).origin;
    },
    logs,
    pid: started[0],
    /** Ends workerd without warning. */
    crash: () => started.forEach((pid) => process.kill(pid, "SIGKILL")),
    miniflare,
    get: (path, headers) => send(url, path, { headers }),
    head: (path, headers) => send(url, path, { method: "HEAD", headers }),
    send: (path, request) => send(url, path, request),
    memory: async () => JSON.parse((await send(url, "/.probe")).text),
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
      assert.deepEqual(
        logs.filter((line) => /panicked|RuntimeError/.test(line)),
        [],
      );
    },
  };
}

/** A Worker that ends with the test `t`. */
export async function workerFor(t, variables, options) {
  const worker = await startWorker(variables, options);
  t.after(() => worker.stop());
  return worker;
}
