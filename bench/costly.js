// @ts-check
// The CPU time of the requests that come closest to the Free plan's 10 ms.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { AwsClient } from "aws4fetch";
import { send } from "../tests/e2e/support/client.js";

import { ScriptedBucket } from "../tests/e2e/support/scripted-bucket.js";
import { credentials, signedBucket } from "../tests/e2e/support/credentials.js";
import { printRow } from "./measure.js";
import { MiB, pathOf, startMedia } from "./media.js";
import { origin } from "./serving.js";
import { start } from "./workerd.js";

const WARM_UPS = 20;
const ROUNDS = 21;

/**
 * @param {string} title
 * @param {import("./workerd.js").Running} worker
 * @param {(round: number) => Promise<unknown>} request
 */
async function printCpuTime(title, worker, request) {
  const times = [];
  for (let round = 0; round < WARM_UPS + ROUNDS; round++) {
    const before = worker.cpuSeconds();
    await request(round);
    // The cache is written in the background.
    await sleep(50);
    times.push((worker.cpuSeconds() - before) * 1000);
  }
  printRow(`workerd's CPU ms for ${title}`, [times.slice(WARM_UPS)]);
  await worker.stop();
}

/** @type {Record<string, () => Promise<void>>} */
export const costly = {
  async listing() {
    // Its fields are set at run time, so the type checker does not know them.
    const bucket = /** @type {any} */ (await ScriptedBucket.start("main"));
    bucket.listing.listsETags = true;
    for (let number = 0; number < 1000; number++) bucket.put(`photos/2026/${number}.jpg`, `${number}`);
    const variables = { ...signedBucket("MAIN", bucket.url, credentials.writer), ACCESS: "public" };
    const worker = await start({
      ...variables,
      S3_BUCKET_NAME: "fork",
      CLIENT_KEYS: [{ id: "app", secret: "bench", access: "read" }],
    });
    const client = new AwsClient({ accessKeyId: "app", secretAccessKey: "bench", service: "s3", region: "auto" });
    const list = async () =>
      assert.match(
        await (await client.fetch(`${worker.url}/fork?list-type=2&encoding-type=url`)).text(),
        /<KeyCount>1000</,
      );
    await printCpuTime("a listing of 1,000 keys", worker, list);
    bucket.stop();
  },

  async storing() {
    const media = await startMedia();
    for (const [title, more] of Object.entries({
      "passing 4 MiB on": { MAIN_EDGE_TTL: 0 },
      "passing on and storing 4 MiB": {},
    })) {
      const worker = await start({ MAIN_BUCKET_URL: `${media.url}/media`, ...more }, { cache: new URL(origin).host });
      await printCpuTime(title, worker, (round) => send(worker.url, pathOf(4 * MiB, "max-age=600", round)));
    }
  },
};
