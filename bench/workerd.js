// @ts-check
// A Worker in workerd alone, on core 0. Miniflare would pass every fetch through a Worker of its own, whose cost would
// be added to both sides and flatter the ratio.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import path from "node:path";
import { buildSync } from "esbuild";
import { compatibilityDate, root } from "../scripts/shell.js";

const workerd = createRequire(import.meta.url)("workerd").default;

/** @typedef {Awaited<ReturnType<typeof start>>} Running */

/**
 * @param {string} folder
 * @param {Record<string, unknown>} variables
 * @param {{ cache?: string, usage?: boolean }} options
 */
function configuration(folder, variables, { cache, usage }) {
  const modules = ["index.js", ...readdirSync(folder).filter((name) => name.endsWith(".wasm"))].map(
    (name) => `(name = "${name}", ${name.endsWith(".js") ? "esModule" : "wasm"} = embed "${name}")`,
  );
  const bindings = Object.entries(variables).map(
    ([name, value]) => `(name = "${name}", json = ${JSON.stringify(JSON.stringify(value))})`,
  );
  const [cacheLink, cacheService] = cache
    ? [', cacheApiOutbound = "cache"', `(name = "cache", external = (address = "${cache}", http = ())),`]
    : ["", ""];
  if (usage) bindings.push('(name = "USAGE", durableObjectNamespace = "Usage")');
  const [objects, storageService] = usage
    ? [
        ', durableObjectNamespaces = [(className = "Usage", uniqueKey = "usage", enableSql = true)], durableObjectStorage = (localDisk = "storage")',
        `(name = "storage", disk = (path = "${folder}", writable = true)),`,
      ]
    : ["", ""];
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [${modules}], bindings = [${bindings}], compatibilityDate = "${compatibilityDate}"${cacheLink}${objects})),
        (name = "internet", network = (allow = ["local"])),
        ${cacheService}
        ${storageService}
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );`;
}

/**
 * The release build, or a `rival` from bench/workers/.
 * @param {Record<string, unknown>} variables
 * @param {{ rival?: string, cache?: string, usage?: boolean }} [options] `cache` is the address of the server behind the
 *   Cache API, and `usage` binds that Durable Object.
 */
export async function start(variables, { rival, cache, usage } = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), "bench-"));
  if (rival) {
    const entryPoints = [`${import.meta.dirname}/workers/${rival}.js`];
    const external = ["./index_bg.wasm", "cloudflare:*"];
    buildSync({ entryPoints, bundle: true, format: "esm", external, outfile: `${folder}/index.js` });
    if (usage) copyFileSync(`${root}/build/index_bg.wasm`, `${folder}/index_bg.wasm`);
  } else {
    const build = process.env.BUILD_UNDER_TEST ?? `${root}/build`;
    for (const name of ["index.js", "index_bg.wasm"]) copyFileSync(`${build}/${name}`, `${folder}/${name}`);
  }
  writeFileSync(`${folder}/config.capnp`, configuration(folder, variables, { cache, usage }));
  const child = spawn("taskset", ["-c", "0", workerd, "serve", "--control-fd=3", `${folder}/config.capnp`], {
    stdio: ["ignore", "ignore", "ignore", "pipe"],
  });
  const kill = () => {
    const wasRunning = child.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
    return wasRunning;
  };
  process.once("exit", kill);
  child.once("exit", () => process.off("exit", kill));
  const [listening] = await once(/** @type {import("node:stream").Readable} */ (child.stdio[3]), "data");
  const proc = `/proc/${child.pid}`;
  return {
    url: `http://127.0.0.1:${JSON.parse(listening).port}`,
    cpuSeconds: () =>
      readdirSync(`${proc}/task`)
        .map((thread) => parseInt(readFileSync(`${proc}/task/${thread}/schedstat`, "utf8")) / 1e9)
        .reduce((sum, seconds) => sum + seconds),
    pid: child.pid,
    stop: () => kill() && once(child, "exit"),
  };
}
