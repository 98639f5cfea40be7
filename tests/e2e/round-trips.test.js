// How many requests and round trips the costly operations take. The times are in the benchmark.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { open } from "./support/client.js";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin } from "./support/migration.js";
import { forkOf, usersKeys } from "./support/operator.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const MiB = 1 << 20;
const settings = { ...forkOf(readonly, main), ALLOW_RESET: true };
const paid = { SUBREQUEST_LIMIT: 10_000 };
const numbered = (count) => Array.from({ length: count }, (_, number) => `photos/${number}.jpg`);
const asked = () => [main, readonly].flatMap((bucket) => [...bucket.requests, ...bucket.probes]).length;

/**
 * Counts the longest chain of requests in which each began after the one before had been answered. The buckets take a
 * moment to answer, so that requests which are sent together overlap.
 */
async function roundTrips(work, delay = 100) {
  let longest = 0;
  for (const bucket of [main, readonly]) {
    bucket.always = (request, response) => {
      const length = longest + 1;
      setTimeout(() => ((longest = Math.max(longest, length)), bucket.serve(request, response)), delay);
    };
  }
  await work();
  main.always = readonly.always = undefined;
  return longest;
}

test("a cold video takes few requests, an abandoned one few bytes, and a second download none", async (t) => {
  const film = Buffer.concat(Array(20).fill(randomBytes(10 * MiB)));
  for (const key of ["whole", "abandoned"]) readonly.put(key, film, { "cache-control": "max-age=600" });
  const worker = await workerFor(t, { ...urls, ...paid }, { plan: "paid", probe: true });
  for (const state of ["cold", "cached"]) {
    assert.ok((await worker.get("/whole", { range: "bytes=0-" })).bytes.equals(film));
    await worker.untilIdle();
    assert.deepEqual([readonly.requests.length, readonly.sent], [11, film.length], state);
  }

  readonly.sent = 0;
  let received = 0;
  for await (const chunk of await open(worker.url, "/abandoned", { headers: { range: "bytes=0-" } })) {
    if ((received += chunk.length) >= 40 * MiB) break;
  }
  assert.ok(readonly.sent <= 2 * received + MiB, `${readonly.sent / MiB} MiB`);
});

test("listing keys that were deleted and uploaded again takes no request for each", async (t) => {
  main.listing.listsETags = readonly.listing.listsETags = true;
  for (const [number, key] of numbered(100).entries()) {
    if (number % 2) readonly.put(key, "old");
    main.put(`.fallback/deleted/${key}`, "");
    main.put(key, "new");
  }
  const { KeyCount } = await commands((await workerFor(t, settings)).url).ListObjectsV2({});
  assert.ok(KeyCount === 100 && asked() <= 6, `${KeyCount} keys in ${asked()} requests`);
});

test("a HEAD of a fallback's file takes one round trip under PARALLEL_LOOKUP", async (t) => {
  readonly.put("a", "1");
  const worker = await workerFor(t, { ...settings, PARALLEL_LOOKUP: true });
  assert.equal(await roundTrips(async () => assert.equal((await worker.head("/a")).status, 200)), 1);
  main.always = s3Error(404, "NoSuchBucket");
  assert.equal((await worker.head("/a")).status, 502, "a failure is still not a miss");
});

for (const requestChecksumCalculation of ["WHEN_SUPPORTED", "WHEN_REQUIRED"]) {
  test(`a new isolate's first upload takes three round trips, with checksums ${requestChecksumCalculation}`, async (t) => {
    const anonymous = { READONLY_ACCESS_KEY_ID: "", READONLY_SECRET_ACCESS_KEY: "" };
    for (const more of [{}, { ...anonymous, MAIN_PREFIX: "staging" }]) {
      const s3 = commands((await workerFor(t, { ...settings, ...more })).url, undefined, {
        requestChecksumCalculation,
      });
      assert.equal(await roundTrips(() => s3.PutObject({ Key: "a", Body: "1" })), 3);
    }
  });
}

/** Returns the number of calls that the reset has taken. */
async function reset(worker, more) {
  for (let calls = 1, cursor; ; calls++) {
    const answer = await admin(worker, "reset", { prefix: "", cursor, ...more });
    if (answer.done) return calls;
    cursor = answer.cursor;
  }
}

test("a reset of 1,000 uploads takes at most 25 calls on the Free plan, and 3 after a preview", async (t) => {
  main.listing.listsETags = true;
  const worker = await workerFor(t, settings);
  for (const key of numbered(1000)) main.put(key, "1");
  const listed = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await admin(worker, `changes?cursor=${cursor}`);
    listed.push(...page.changes.map(({ version }) => version));
    cursor = page.cursor;
  }
  for (const [more, most] of [
    [{}, 25],
    [{ listed }, 3],
  ]) {
    for (const key of numbered(1000)) main.put(key, "1");
    const calls = await reset(worker, more);
    assert.ok(calls <= most && usersKeys(main).length === 0, `${calls} calls`);
  }
});

test("a bucket that takes no batches is reset and deleted from key by key", async (t) => {
  main.isVersioned = true;
  main.always = (request, response) =>
    (/\?delete/.test(request.url) ? s3Error(501, "NotImplemented") : main.serve)(request, response);
  for (const key of numbered(60)) [main, readonly].forEach((bucket) => bucket.put(key, bucket.name));
  const worker = await workerFor(t, settings);
  const { Deleted } = await commands(worker.url).DeleteObjects({
    Delete: { Objects: numbered(10).map((Key) => ({ Key })) },
  });
  assert.deepEqual([Deleted.length, usersKeys(main).length], [10, 50]);
  await reset(await workerFor(t, settings));
  for (const key of numbered(60)) assert.equal((await worker.get(`/${key}`)).text, "readonly");
});

test("DeleteObjects of 1,000 keys takes at most 200 round trips on the Paid plan", async (t) => {
  for (const key of numbered(1000)) main.put(key, "1");
  const s3 = commands((await workerFor(t, { ...settings, ...paid }, { plan: "paid" })).url);
  const Objects = numbered(1000).map((Key) => ({ Key }));
  const trips = await roundTrips(
    async () => assert.equal((await s3.DeleteObjects({ Delete: { Objects } })).Deleted.length, 1000),
    50,
  );
  assert.ok(trips <= 200 && usersKeys(main).length === 0, `${trips} round trips`);
});

test("keys that cannot go in a batch keep a reset and a DeleteObjects within their subrequests", async (t) => {
  main.isVersioned = true;
  const keys = numbered(60).map((key, number) => [key, `${key}/`, `${key}\\`][number % 3]);
  for (const key of keys) main.put(key, "");
  const worker = await workerFor(t, settings);
  const { Deleted } = await commands(worker.url).DeleteObjects({ Delete: { Objects: keys.map((Key) => ({ Key })) } });
  const markers = main.keys().filter((key) => key.startsWith(".fallback/deleted/"));
  assert.deepEqual([usersKeys(main).length, markers.length], [60 - Deleted.length, Deleted.length]);
  await reset(worker);
  assert.deepEqual(usersKeys(main), []);
});
