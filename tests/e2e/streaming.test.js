import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { test } from "node:test";
import { crc32 } from "node:zlib";
import { eventually, open } from "./support/client.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { hang } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker(urls, { probe: true });
const mebibyte = randomBytes(2 ** 20);

function serveMebibytes(count) {
  readonly.always = (_request, response) => {
    response.writeHead(200, { "content-length": count * mebibyte.length });
    Readable.from(Array(count).fill(mebibyte)).pipe(response);
  };
}

test("a 2 GiB object streams through with wasm memory flat", async () => {
  serveMebibytes(1);
  await worker.get("/small.bin");
  const before = await worker.memory();

  serveMebibytes(2048);
  const response = await open(worker.url, "/huge.bin");
  let [length, checksum] = [0, 0];
  for await (const chunk of response) [length, checksum] = [length + chunk.length, crc32(chunk, checksum)];

  assert.deepEqual([response.headers["content-length"], length], [`${2 ** 31}`, 2 ** 31]);
  assert.equal(
    checksum,
    Array(2048)
      .fill(mebibyte)
      .reduce((sum, chunk) => crc32(chunk, sum), 0),
  );
  assert.deepEqual(await worker.memory(), before);
});

test("a body that nobody wants is cancelled at the bucket", async () => {
  serveMebibytes(2048);
  (await open(worker.url, "/huge.bin")).destroy();
  assert.equal((await worker.get("/huge.bin", { "if-match": '"other"' })).status, 412);
  await eventually(() =>
    assert.deepEqual(
      readonly.requests.map((request) => request.cancelled),
      [true, true],
    ),
  );
});

test("visitors who leave before a bucket answers leave no memory behind", async (t) => {
  const left = await workerFor(t, { ...urls, TIMEOUT_MS: 20, MAIN_EDGE_TTL: 0, TEST_LEAVE: true }, { probe: true });
  main.always = hang;
  const sizes = [];
  for (let round = 0; round < 3; round++) {
    for (let batch = 0; batch < 8; batch++) {
      await Promise.all(Array.from({ length: 64 }, () => left.get("/a.jpg")));
      // Each batch ends before the next starts, so a fast machine has no more requests under way than a slow one.
      await left.untilIdle();
    }
    sizes.push((await left.memory()).bytes);
  }
  assert.ok(sizes[2] < sizes[0] * 1.4, `${sizes}`);
});
