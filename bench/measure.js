// Starting Workers, loading them, and reading what they cost. Linux only: it reads /proc.
import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { startWorker } from "../tests/e2e/support/worker.js";

const children = () => readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, "utf8").trim().split(" ");

/** @typedef {Awaited<ReturnType<typeof start>>} Running */

/**
 * The release build, or a `rival` from bench/workers/, in a workerd of its own on core 0.
 * @param {Record<string, unknown>} variables
 * @param {{ rival?: string } & Record<string, unknown>} [options]
 */
export async function start(variables, { rival, ...options } = {}) {
  if (rival) {
    const entryPoints = [`${import.meta.dirname}/workers/${rival}.js`];
    const [{ text }] = buildSync({ entryPoints, bundle: true, format: "esm", write: false }).outputFiles;
    Object.assign(options, { modulesRoot: "/", modules: [{ type: "ESModule", path: "/rival.js", contents: text }] });
  }
  const before = children();
  const worker = await startWorker(variables, options);
  const [pid] = children().filter((child) => !before.includes(child));
  execFileSync("taskset", ["-acp", "0", pid]);
  return {
    ...worker,
    cpuSeconds: () =>
      readdirSync(`/proc/${pid}/task`)
        .map((thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8")) / 1e9)
        .reduce((sum, seconds) => sum + seconds),
    residentMiB: () => Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024,
  };
}

/**
 * Runs wrk, with a browser's headers. A `*` in the path becomes a new number for each request.
 * @param {Running} worker
 * @param {string} path
 */
export async function load(worker, path, { connections = 16, seconds = 2 } = {}) {
  const before = worker.cpuSeconds();
  const script = `${import.meta.dirname}/load.lua`;
  const args = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "20s", "-s", script, worker.url + path];
  const { stdout } = await promisify(execFile)("wrk", args);
  /** @type {{ requests: number, errors: number, p50: number, p99: number }} */
  const result = JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
  assert.equal(result.errors, 0, `${path} had errors`);
  return { ...result, perCpuSecond: result.requests / (worker.cpuSeconds() - before) };
}

/** @param {number[]} values */
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * The median, and the least and greatest in brackets.
 * @param {number[]} values
 */
export function spread(values) {
  const show = (/** @type {number} */ value) => (value >= 100 ? value.toFixed(0) : value.toPrecision(3));
  return `${show(median(values))} (${show(Math.min(...values))}–${show(Math.max(...values))})`;
}

/**
 * Measures two things in turn, swapping who goes first, so that a noisy moment hits both. Prints a table row.
 * @template T
 * @param {string} title
 * @param {[T, T]} pair
 * @param {(subject: T) => Promise<number>} measure
 */
export async function compare(title, pair, measure, { rounds = 7, warmUps = 2 } = {}) {
  /** @type {number[][]} */
  const results = [[], []];
  for (let round = -warmUps; round < rounds; round++) {
    for (const index of round % 2 ? [0, 1] : [1, 0]) {
      const value = await measure(pair[index]);
      if (round >= 0) results[index].push(value);
    }
  }
  const ratios = results[0].map((value, round) => value / results[1][round]);
  console.log(`| ${title} | ${[...results, ratios].map(spread).join(" | ")} |`);
}
