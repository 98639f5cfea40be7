// What `dev` keeps between runs, in a folder beside the project. `check`, `diff` and `reset` find the command through it.
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import path from "node:path";

export const STATE_FOLDER = ".bucket-fallback";
const FILE = path.join(STATE_FOLDER, "dev.json");

/**
 * @typedef {object} State
 * @property {{ id: string, secret: string }} clientKey
 * @property {string} adminToken
 * @property {Record<string, string>} regions The region of each bucket, for a start without a network.
 * @property {{ url: string, pid: number, adminToken: string }[]} [running]
 */

export const randomSecret = () => randomBytes(20).toString("hex");

/** @returns {Partial<State>} */
function readStored() {
  try {
    return { ...JSON.parse(readFileSync(FILE, "utf8")) };
  } catch {
    return {};
  }
}

/** @returns {State} */
export function loadState() {
  return { clientKey: { id: "dev", secret: randomSecret() }, adminToken: randomSecret(), regions: {}, ...readStored() };
}

/** @param {State} state */
export function saveState(state) {
  mkdirSync(STATE_FOLDER, { recursive: true, mode: 0o700 });
  writeFileSync(path.join(STATE_FOLDER, ".gitignore"), "*\n");
  writeFileSync(`${FILE}.${process.pid}`, JSON.stringify(state), { mode: 0o600 });
  renameSync(`${FILE}.${process.pid}`, FILE);
}

/** The `dev` commands that run in this folder. */
export function findRunning() {
  const { running } = readStored();
  return (Array.isArray(running) ? running : []).filter(({ pid }) => {
    try {
      // The signal 0 only asks whether the process exists.
      return process.kill(pid, 0);
    } catch {
      return false;
    }
  });
}
