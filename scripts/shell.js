// Helpers for all the scripts. This file must run on Node 20, before any package is installed.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

export const compatibilityDate = /compatibility_date = "(.+)"/.exec(readFileSync(`${root}/wrangler.toml`, "utf8"))?.[1];

/** The tools are kept outside the checkout, so that a second clone can reuse them. */
export const toolCache = path.join(process.env.XDG_CACHE_HOME || path.join(homedir(), ".cache"), "bucket-fallback");

/** These variables stop wrangler and Miniflare from making network requests of their own. */
export const offline = {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
};

/** @param {string} message */
export function say(message) {
  console.log(`==> ${message}`);
}

/**
 * @param {string} message
 * @returns {never}
 */
export function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/**
 * Runs a command in the checkout, showing its output, and tells whether it succeeded.
 * @param {string[]} command
 * @param {import("node:child_process").SpawnSyncOptions} [options]
 */
export function attempt([program, ...args], options) {
  return spawnSync(program, args, { cwd: root, stdio: "inherit", ...options }).status === 0;
}

/**
 * @param {string[]} command
 * @param {import("node:child_process").SpawnSyncOptions} [options]
 */
export function run(command, options) {
  if (!attempt(command, options)) fail(`\`${command.join(" ")}\` failed`);
}

/**
 * What a command prints, or nothing if it is missing or fails.
 * @param {string[]} command
 */
export function output([program, ...args]) {
  const result = spawnSync(program, args, { cwd: root, encoding: "utf8" });
  return result.status === 0 ? result.stdout.trim() : undefined;
}

/** @param {string} directory */
export function prependPath(directory) {
  process.env.PATH = `${directory}${path.delimiter}${process.env.PATH}`;
}
