// @ts-check
// Serving objects, beside the JavaScript Workers in bench/workers/.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { finished } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { root } from "../scripts/shell.js";
import { eventually, open, send } from "../tests/e2e/support/client.js";
import { startWorker } from "../tests/e2e/support/worker.js";
import { compare, load, printRow, takeTurns } from "./measure.js";
import { start } from "./workerd.js";

/** @typedef {import("./workerd.js").Running} Running */

const server = spawn(process.execPath, [`${import.meta.dirname}/origin.js`], { stdio: ["pipe", "pipe", "inherit"] });
export const origin = `http://127.0.0.1:${parseInt((await once(server.stdout, "data"))[0])}`;

/** @param {string} base */
const bucketsAt = (base) => ({ MAIN_BUCKET_URL: `${base}/main`, READONLY_BUCKET_URL: `${base}/readonly` });
const uncached = { ...bucketsAt(origin), MAIN_EDGE_TTL: 0, READONLY_EDGE_TTL: 0 };
const plain = { rival: "plain" };

/**
 * @param {[Parameters<typeof start>, Parameters<typeof start>]} settings
 * @param {(pair: [Running, Running]) => Promise<void>} work
 */
async function withPair([first, second], work) {
  /** @type {[Running, Running]} */
  const pair = [await start(...first), await start(...second)];
  await work(pair);
  await Promise.all(pair.map((worker) => worker.stop()));
}

/**
 * Requests per CPU second. One process is a few percent faster than the next for all its life, so a row that has a
 * floor takes two pairs. V8 goes on optimising for some 25,000 requests, however fast the machine is.
 * @param {string} title
 * @param {Parameters<typeof withPair>[0]} settings
 */
async function compareSmallHits(title, settings, { path = "/small-*", pairs = 1 } = {}) {
  const smallHits = async (/** @type {Running} */ worker) => (await load(worker, path, { seconds: 1 })).perCpuSecond;
  /** @type {number[][]} */
  const columns = [[], [], []];
  for (let done = 0; done < pairs; done++) {
    await withPair(settings, async (pair) => {
      for (const worker of pair) {
        for (let requests = 0; requests < 25_000;) requests += (await load(worker, path)).requests;
      }
      const results = await takeTurns(pair, smallHits, { rounds: 11, warmUps: 1 });
      results.forEach((values, column) => columns[column].push(...values));
    });
  }
  printRow(title, columns);
}

/**
 * @param {{ url: string }} worker
 * @param {number} mebibytes
 */
async function download(worker, mebibytes) {
  const response = await open(worker.url, `/mib-${mebibytes}`);
  assert.equal(response.statusCode, 200);
  await finished(response.resume());
}

/**
 * @param {{ url: string }} worker
 * @param {() => number | Promise<number>} gauge
 */
async function levels(worker, gauge, count = 3) {
  const readings = [];
  for (let requests = 0; readings.length < count;) {
    requests += (await load(worker, "/small-*")).requests;
    if (requests >= 25_000 * (readings.length + 1)) readings.push((await gauge()).toFixed(0));
  }
  return readings.join(", ");
}

/** @type {Record<string, () => Promise<void>>} */
export const serving = {
  public: () =>
    compareSmallHits("requests per CPU second, 10 KiB public hit", [[uncached], [uncached, plain]], { pairs: 2 }),

  signed() {
    const signed = { ...uncached, ACCESS: "public", MAIN_ACCESS_KEY_ID: "bench", MAIN_SECRET_ACCESS_KEY: "bench" };
    return compareSmallHits(
      "requests per CPU second, signed, against aws4fetch",
      [[signed], [signed, { rival: "signing" }]],
      { pairs: 2 },
    );
  },

  download: () =>
    withPair([[uncached], [uncached, plain]], (pair) =>
      compare("CPU seconds for a 512 MiB download", pair, async (worker) => {
        const before = worker.cpuSeconds();
        await download(worker, 512);
        return worker.cpuSeconds() - before;
      }),
    ),

  parallel() {
    const slow = { ...uncached, ...bucketsAt(`${origin}/slow`), PARALLEL_LOOKUP: true };
    return withPair([[slow], [slow, plain]], (pair) =>
      compare(
        "ms for a fallback hit, 30 ms buckets, parallel lookup",
        pair,
        async (worker) => (await load(worker, "/borrowed", { connections: 1, seconds: 1 })).p50,
      ),
    );
  },

  first: () =>
    compare(
      "ms for an isolate's first request",
      [undefined, plain],
      async (options) => {
        const worker = await start(uncached, options);
        const started = performance.now();
        assert.equal((await send(worker.url, "/small")).status, 200);
        const time = performance.now() - started;
        await worker.stop();
        return time;
      },
      { warmUps: 1 },
    ),

  async requests() {
    const count = async () => JSON.parse((await send(origin, "/count")).text);
    for (const settings of [{ CACHE_FALLBACK: true }, { CACHE_FALLBACK: true, MAIN_MISS_TTL: 60 }]) {
      const worker = await startWorker({ ...bucketsAt(origin), ...settings }, { plan: "none" });
      await worker.get("/borrowed");
      await sleep(1000);
      const before = await count();
      for (let index = 0; index < 100; index++) await worker.get("/borrowed");
      const after = await count();
      const each = ["main", "readonly"].map((name) => `${(after[name] - before[name]) / 100} to ${name}`);
      console.log(
        `| bucket requests for a repeated fallback hit, ${Object.keys(settings).join(" and ")} | ${each.join(", ")} |`,
      );
      await worker.stop();
    }
  },

  async size() {
    const upload = Buffer.concat(["index.js", "index_bg.wasm"].map((name) => readFileSync(`${root}/build/${name}`)));
    console.log(`| upload size, gzipped | ${(gzipSync(upload).length / 1024).toFixed(0)} KiB |`);
  },
};

/**
 * Each takes a minute or more, so it runs only when it is named.
 * @type {Record<string, () => Promise<void>>}
 */
export const longServing = {
  async usage() {
    await compareSmallHits("requests per CPU second with USAGE, and without", [
      [uncached, { usage: true }],
      [uncached],
    ]);
    const reporting = await start({}, { rival: "reporting", usage: true });
    for (const keys of [10, 200]) {
      const rates = [];
      for (let round = 0; round < 7; round++) rates.push((await load(reporting, `/${keys}`)).perCpuSecond);
      printRow(`calls per CPU second to the object USAGE, each with ${keys} keys`, [rates.slice(2)]);
    }
    await reporting.stop();
  },

  async cached() {
    const cache = new URL(origin).host;
    const [usual, keeping] = [bucketsAt(origin), { ...bucketsAt(origin), MAIN_EDGE_TTL: 3600 }];
    const worker = await start(keeping, { cache });
    await eventually(async () => assert.equal((await send(worker.url, "/small")).headers["x-cache"], "HIT"));
    await worker.stop();
    await compareSmallHits("requests per CPU second, a miss that is stored", [
      [usual, { cache }],
      [usual, plain],
    ]);
    await compareSmallHits(
      "requests per CPU second, cache hit",
      [
        [keeping, { cache }],
        [usual, plain],
      ],
      { path: "/small" },
    );
  },

  tail: () =>
    withPair([[uncached], [uncached, plain]], (pair) =>
      compare(
        "p99 in ms at 256 connections",
        pair,
        async (worker) => (await load(worker, "/small", { connections: 256 })).p99,
      ),
    ),

  routes() {
    /** @param {number} length */
    const routed = (length) => ({
      ...uncached,
      ROUTES: Array.from({ length }, (_, index) => ({ host: `site-${index}.example.com`, buckets: ["MAIN"] })),
    });
    return compareSmallHits("requests per CPU second, 100 routes against 1 (both this Worker)", [
      [routed(100)],
      [routed(1)],
    ]);
  },

  async memory() {
    // Every object is handed to a cache, which keeps none.
    const caching = { ...uncached, MAIN_EDGE_TTL: 60, TEST_CACHE: "forgets" };
    const probed = await startWorker(caching, { probe: true, plan: "none" });
    const wasmKiB = async () => (await probed.memory()).bytes / 1024;
    const sizes = [];
    for (const mebibytes of [1, 512, 5120]) sizes.push(await download(probed, mebibytes).then(wasmKiB));
    console.log(`| wasm KiB after downloads of 1 MiB, 512 MiB, 5 GiB | ${sizes.join(", ")} |`);
    console.log(`| wasm KiB after each 25,000 requests on distinct keys | ${await levels(probed, wasmKiB)} |`);
    await probed.stop();
  },
};
