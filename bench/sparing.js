// @ts-check
// What the bucket is asked for, behind this Worker on its default settings and behind nginx.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "../tests/e2e/support/client.js";
import { printRow, residentMiB } from "./measure.js";
import { MiB, pathOf, startMedia } from "./media.js";
import { startNginx } from "./nginx.js";
import { day } from "./replay.js";
import { origin } from "./serving.js";
import { start } from "./workerd.js";

/** @typedef {import("./replay.js").Visit} Visit */

const media = await startMedia();
const cache = new URL(origin).host;
const HOUR = "max-age=3600";
let hosts = 0;

/**
 * Gives the milliseconds to the first byte of the body.
 * @param {{ url: string, host: string }} site
 * @param {Visit} visit
 */
async function fetchOne({ url, host }, { path, headers, leavesAfter = Infinity }) {
  const started = performance.now();
  const response = await open(url, path, { headers: { ...headers, host } });
  assert.ok(response.statusCode === 200 || response.statusCode === 206, `${path}: ${response.statusCode}`);
  let [wait, received] = [0, 0];
  for await (const chunk of response) {
    wait ||= performance.now() - started;
    if ((received += chunk.length) >= leavesAfter) break;
  }
  return wait;
}

/**
 * The Worker and then nginx, each with an empty cache.
 * @template T
 * @param {Record<string, string>} variables
 * @param {(visit: (visit: Visit) => Promise<number>) => Promise<T>} work
 */
async function onBoth(variables, work) {
  const results = [];
  for (const begin of [() => start(variables, { cache }), () => startNginx(`${media.url}/media`)]) {
    const [{ url, stop }, host] = [await begin(), `site-${hosts++}.example.com`];
    Object.assign(media, { requests: 0, bytes: 0, isDown: false });
    const result = await work((visit) => fetchOne({ url, host }, visit));
    await sleep(300);
    results.push({ result, requests: media.requests, mebibytes: media.bytes / MiB });
    await stop();
  }
  return results;
}

/** @param {number} count */
const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const image = pathOf(MiB, HOUR, "a.jpg");

/**
 * @param {Visit[]} visits
 * @returns {Parameters<typeof onBoth>[1]}
 */
const inTurn = (visits) => async (visit) => {
  for (const each of visits) await visit(each).then(() => sleep(20));
};

/**
 * @param {string} cacheControl
 * @param {boolean} isDown
 * @returns {Parameters<typeof onBoth>[1]}
 */
const afterExpiry = (cacheControl, isDown) => async (visit) => {
  const path = pathOf(MiB, cacheControl, "a.jpg");
  await visit({ path });
  await sleep(2100);
  Object.assign(media, { requests: 0, bytes: 0, isDown });
  await visit({ path });
};

/** @type {Record<string, Parameters<typeof onBoth>[1]>} */
const scenes = {
  "50 visitors at once, one cold image": (visit) => Promise.all(numbers(50).map(() => visit({ path: image }))),
  "an unchanged 1 MiB image after its lifetime": afterExpiry("max-age=1", false),
  "one 1 MiB image under 10 different `?fbclid=`": inTurn(numbers(10).map((id) => ({ path: `${image}?fbclid=${id}` }))),
  "one 1 MiB font from 5 origins": inTurn(
    numbers(5).map((id) => ({ path: image, headers: { origin: `https://${id}.example` } })),
  ),
  "a 1 MiB image with no `Cache-Control`, read 10 times": inTurn(
    numbers(10).map(() => ({ path: pathOf(MiB, "", "a.jpg") })),
  ),
  "the first MiB of a 60 MiB video": inTurn([
    { path: pathOf(60 * MiB, HOUR, "a.mp4"), headers: { range: `bytes=0-${MiB - 1}` } },
  ]),
  "5 viewers of the same 8 MiB of a 1 GiB video": (visit) => {
    const headers = { range: `bytes=${100 * MiB}-${108 * MiB - 1}` };
    return Promise.all(numbers(5).map(() => visit({ path: pathOf(1024 * MiB, HOUR, "a.mp4"), headers })));
  },
  "an outage just after expiry, with `stale-if-error`: it is served": afterExpiry("max-age=1, stale-if-error=60", true),
};

/** @type {Record<string, () => Promise<void>>} */
export const sparing = {
  async scenes() {
    const variables = { MAIN_BUCKET_URL: `${media.url}/empty`, READONLY_BUCKET_URL: `${media.url}/media` };
    for (const [title, scene] of Object.entries(scenes)) {
      const costs = (await onBoth(variables, scene)).map(
        ({ mebibytes, requests }) => `${Number(mebibytes.toFixed(1))} MiB in ${requests}`,
      );
      console.log(`| ${title}; bytes and requests, against nginx | ${costs.join(" | ")} |`);
    }
  },

  async video() {
    media.latency = 50;
    const download = { path: pathOf(200 * MiB, HOUR, "a.mp4"), headers: { range: "bytes=0-" } };
    /** @type {number[][]} */
    const columns = [[], [], []];
    for (let round = 0; round < 3; round++) {
      const [ours, theirs] = await onBoth(
        { MAIN_BUCKET_URL: `${media.url}/media`, SUBREQUEST_LIMIT: "10000" },
        async (visit) => {
          const started = performance.now();
          await visit(download);
          return (performance.now() - started) / 1000;
        },
      );
      [ours.result, theirs.result, ours.result / theirs.result].forEach((figure, column) =>
        columns[column].push(figure),
      );
      if (round === 0)
        console.log(`| requests for a cold video of 200 MiB, against nginx | ${ours.requests} | ${theirs.requests} |`);
    }
    printRow("seconds for a cold video of 200 MiB, against nginx", columns);
    media.latency = 30;
  },

  async replay() {
    /** @type {Record<string, number[][]>} */
    const rows = {};
    for (const seed of [1, 2, 3]) {
      // nginx fronts one bucket, so here the Worker does too.
      const results = await onBoth({ MAIN_BUCKET_URL: `${media.url}/media` }, async (visit) => {
        const [visits, waits] = [day(3000, seed).values(), /** @type {number[]} */ ([])];
        const visitor = async () => {
          for (const next of visits) waits.push(await visit(next));
        };
        await Promise.all(numbers(4).map(visitor));
        return waits.sort((a, b) => a - b);
      });
      const [ours, theirs] = results.map(({ requests, mebibytes, result: waits }) => ({
        "bucket requests": requests,
        "bucket MiB": mebibytes,
        "p50 in ms to the first byte": waits[waits.length >> 1],
        "p99 in ms to the first byte": waits[Math.floor(waits.length * 0.99)],
      }));
      const others = Object.values(theirs);
      for (const [index, [name, value]] of Object.entries(ours).entries()) {
        [value, others[index], value / others[index]].forEach((figure, column) =>
          (rows[name] ??= [[], [], []])[column].push(figure),
        );
      }
    }
    for (const [name, columns] of Object.entries(rows)) printRow(`a day's replay, against nginx: ${name}`, columns);
  },

  async stalled() {
    const growths = [];
    for (const options of [{ cache }, { rival: "plain" }]) {
      const worker = await start({ MAIN_BUCKET_URL: `${media.url}/media` }, options);
      const site = { url: worker.url, host: `site-${hosts++}.example.com` };
      // Compiling the code takes memory too, which is not the visitors' doing.
      for (const name of numbers(20)) await fetchOne(site, { path: pathOf(MiB, HOUR, name) });
      const atRest = residentMiB(worker.pid);
      const responses = await Promise.all(numbers(60).map((name) => open(worker.url, pathOf(4 * MiB, HOUR, name))));
      let peak = atRest;
      for (const end = Date.now() + 5000; Date.now() < end; await sleep(50))
        peak = Math.max(peak, residentMiB(worker.pid));
      responses.forEach((response) => response.destroy());
      await worker.stop();
      growths.push(`from ${atRest.toFixed(0)} to ${peak.toFixed(0)}`);
    }
    console.log(`| workerd's MiB with 60 stalled visitors of 4 MiB objects | ${growths.join(" | ")} |`);
  },
};
