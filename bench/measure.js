// @ts-check
// Loading a Worker, and comparing what two of them cost.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";

/**
 * Runs wrk, with a browser's headers. A `*` in the path becomes a new number for each request.
 * @param {{ url: string, cpuSeconds?: () => number }} worker
 * @param {string} path
 */
export async function load(worker, path, { connections = 16, seconds = 2 } = {}) {
  const { cpuSeconds = () => NaN } = worker;
  const before = cpuSeconds();
  const script = `${import.meta.dirname}/load.lua`;
  const args = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "20s", "-s", script, worker.url + path];
  const { stdout } = await promisify(execFile)("wrk", args);
  /** @type {{ requests: number, errors: number, p50: number, p99: number }} */
  const result = JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
  assert.equal(result.errors, 0, `${path} had errors`);
  return { ...result, perCpuSecond: result.requests / (cpuSeconds() - before) };
}

/** @param {number | undefined} pid */
export const residentMiB = (pid) =>
  Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;

/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * The median, and the least and greatest in brackets.
 * @param {number[]} values
 */
function spread(values) {
  const show = (/** @type {number} */ value) => (value >= 100 ? value.toFixed(0) : value.toPrecision(3));
  return `${show(median(values))} (${show(Math.min(...values))}–${show(Math.max(...values))})`;
}

/**
 * Measures two things in turn, swapping who goes first, so that a noisy moment hits both.
 * @template T
 * @param {[T, T]} pair
 * @param {(subject: T) => Promise<number>} measure
 * @returns {Promise<number[][]>} The first one's values, the second one's, and their ratios.
 */
export async function takeTurns(pair, measure, { rounds = 5, warmUps = 2 } = {}) {
  /** @type {number[][]} */
  const results = [[], []];
  for (let round = -warmUps; round < rounds; round++) {
    for (const index of round % 2 ? [0, 1] : [1, 0]) {
      const value = await measure(pair[index]);
      if (round >= 0) results[index].push(value);
    }
  }
  return [...results, results[0].map((value, round) => value / results[1][round])];
}

/**
 * @param {string} title
 * @param {number[][]} columns
 */
export const printRow = (title, columns) => console.log(`| ${title} | ${columns.map(spread).join(" | ")} |`);

/**
 * @template T
 * @param {string} title
 * @param {[T, T]} pair
 * @param {(subject: T) => Promise<number>} measure
 * @param {Parameters<typeof takeTurns>[2]} [options]
 */
export const compare = async (title, pair, measure, options) =>
  printRow(title, await takeTurns(pair, measure, options));
