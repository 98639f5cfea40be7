// Runs the built Worker in workerd. All that it sends goes to `outbound.js`, so it cannot reach the network by itself.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import http from "node:http";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import path from "node:path";
import { COMPATIBILITY_DATE } from "../recipes.js";
import { UserError } from "../terminal.js";
import { SECRET_HEADER } from "./outbound.js";

/** @typedef {{ variables: Record<string, unknown>, secret: string, outboundPort: number }} Settings */

const FILES = {
  "entry.js": "./entry.js",
  "worker.js": "../../build/index.js",
  "index_bg.wasm": "../../build/index_bg.wasm",
};

/**
 * @param {Settings} settings
 * @param {string} storage The folder for the usage figures.
 */
function configuration({ secret, outboundPort }, storage) {
  const modules = Object.keys(FILES).map(
    (name) => `(name = "${name}", ${name.endsWith(".js") ? "esModule" : "wasm"} = embed "${name}")`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "worker", worker = (
          modules = [${modules}],
          bindings = [
            (name = "secret", text = "${secret}"),
            (name = "variables", json = embed "variables.json"),
            (name = "USAGE", durableObjectNamespace = "Usage"),
          ],
          durableObjectNamespaces = [(className = "Usage", uniqueKey = "usage", enableSql = true)],
          durableObjectStorage = (localDisk = "storage"),
          compatibilityDate = "${COMPATIBILITY_DATE}",
          globalOutbound = "outbound",
        )),
        (name = "storage", disk = (path = ${JSON.stringify(storage)}, writable = true)),
        (name = "outbound", external = (
          address = "127.0.0.1:${outboundPort}",
          http = (style = proxy, injectRequestHeaders = [(name = "${SECRET_HEADER}", value = "${secret}")]),
        )),
      ],
      v8Flags = ["--optimize-for-size"],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "worker")],
    );`;
}

/** @param {Settings} settings */
export async function startRuntime(settings) {
  const folder = mkdtempSync(path.join(tmpdir(), "bucket-fallback-"));
  // Each run counts from zero, so that two commands in one project never share a database.
  const storage = mkdtempSync(path.join(tmpdir(), "bucket-fallback-usage-"));
  for (const [name, source] of Object.entries(FILES))
    copyFileSync(new URL(source, import.meta.url), path.join(folder, name));
  writeFileSync(path.join(folder, "variables.json"), JSON.stringify(settings.variables));
  writeFileSync(path.join(folder, "config.capnp"), configuration(settings, storage));

  const program = createRequire(import.meta.url)("workerd").default;
  const child = spawn(program, ["serve", "--control-fd=3", path.join(folder, "config.capnp")], {
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  process.once("exit", () => {
    child.kill("SIGKILL");
    rmSync(storage, { recursive: true, force: true });
  });
  // If this process is killed outright, the watchdog's input ends, and it ends workerd.
  const watchdog = spawn("sh", ["-c", `read line; kill -9 ${child.pid ?? "$$"}`], {
    stdio: ["pipe", "ignore", "ignore"],
  });
  const watchdogEnded = once(watchdog, "exit").catch(() => {});
  child.once("exit", () => watchdog.kill("SIGKILL"));
  let complaint = "";
  child.stderr?.on("data", (text) => (complaint = (complaint + text).slice(-1000)));
  const ended = once(child, "exit").then(
    () => undefined,
    (error) => void (complaint = error.message),
  );
  const control = /** @type {import("node:stream").Readable} */ (child.stdio[3]);
  const listening = await Promise.race([once(control, "data"), ended]).finally(() =>
    rmSync(folder, { recursive: true, force: true }),
  );
  if (!listening) throw new UserError(`workerd could not start: ${complaint.trim()}`);

  const { port } = JSON.parse(listening[0]);
  // workerd closes a connection that has been idle for five seconds, so the agent lets go of it sooner.
  const agent = new http.Agent({ keepAlive: true, timeout: 2000 });
  return {
    ended,
    /**
     * @param {{ method?: string, path?: string, headers?: http.OutgoingHttpHeaders }} request
     * @param {"visitor" | "queue"} [purpose]
     */
    request({ method, path, headers }, purpose = "visitor") {
      const all = { ...headers, [SECRET_HEADER]: `${settings.secret} ${purpose}` };
      return http.request({ host: "127.0.0.1", port, agent, method, path, headers: all });
    },
    async stop() {
      child.kill("SIGKILL");
      await Promise.all([ended, watchdogEnded]);
    },
  };
}

/** @typedef {Awaited<ReturnType<typeof startRuntime>>} Runtime */
