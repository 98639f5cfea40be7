// Runs `wrangler dev` on loopback, for the tests.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import path from "node:path";
import { offline, root } from "./shell.js";

/** @param {string} folder */
export const wranglerIn = (folder) => path.join(folder, "node_modules", "wrangler", "bin", "wrangler.js");

/**
 * Returns the port `preferred` if it is free, and otherwise any free port.
 * @param {number} [preferred]
 * @returns {Promise<number>}
 */
export async function freePort(preferred = 0) {
  const server = createServer();
  try {
    await once(server.listen(preferred, "127.0.0.1"), "listening");
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  }
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}

/**
 * @param {object} options
 * @param {number} options.port
 * @param {Record<string, string>} options.variables
 * @param {string[]} [options.args]
 * @param {string} [options.cwd]
 * @param {string} [options.node] The program that runs wrangler.
 * @param {(text: string) => void} options.print
 */
export function wranglerDev({ port, variables, args = [], cwd = root, node = process.execPath, print }) {
  const flags = [
    "--ip",
    "127.0.0.1",
    "--port",
    `${port}`,
    "--inspector-port",
    "0",
    "--show-interactive-dev-session=false",
  ];
  const overrides = Object.entries(variables).flatMap(([name, value]) => ["--var", `${name}:${value}`]);
  // Wrangler gets its own process group, so that one signal also reaches its workerd and esbuild.
  const child = spawn(node, [wranglerIn(cwd), "dev", ...flags, ...overrides, ...args], {
    cwd,
    env: { ...process.env, ...offline },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  const ended = once(child, "close");

  /** @param {NodeJS.Signals} signal */
  function signalAll(signal) {
    try {
      if (child.pid) process.kill(-child.pid, signal);
    } catch {
      // Every process of the group has ended already.
    }
  }
  process.once("exit", () => signalAll("SIGKILL"));

  /** @type {Promise<string>} */
  const ready = new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => {
        print(text);
        if (text.includes("Ready on")) resolve(`http://127.0.0.1:${port}`);
      });
    }
    ended.then(() => reject(new Error("wrangler dev ended before it was ready")));
  });

  async function stop() {
    signalAll("SIGTERM");
    const impatience = setTimeout(() => signalAll("SIGKILL"), 3000);
    await ended;
    clearTimeout(impatience);
  }
  return { ready, ended, stop };
}
