// No listing loses a key, whatever order its server uses and however it pages.
import assert from "node:assert/strict";
import { test } from "node:test";
import { credentials, signedBucket } from "./support/credentials.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, engines, migrate } from "./support/migration.js";
import { orders } from "./support/vendor/listing.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const settings = {
  ...signedBucket("MAIN", main.url, credentials.writer),
  READONLY_BUCKET_URL: readonly.url,
  ACCESS: "public",
  ADMIN_TOKEN,
  S3_BUCKET_NAME: "fork",
  CLIENT_KEYS: [app],
};
const azure = { READONLY_BUCKET_URL: `${readonly.url}?sv=2020-02-10&sig=token` };
const numbered = (folder, count) => Array.from({ length: count }, (_, index) => `${folder}${1000 + index}.jpg`);
const photos = [...numbered("photos-2024/", 5), ...numbered("photos/", 1100)];

async function listAll(worker, input) {
  const names = [];
  let ContinuationToken;
  do {
    const page = await commands(worker.url).ListObjectsV2({ ...input, ContinuationToken });
    names.push(...(page.Contents ?? []).map(({ Key }) => Key));
    ContinuationToken = page.NextContinuationToken;
  } while (ContinuationToken);
  return names;
}

const servers = {
  "sorts the slash lowest": [{ order: orders.slashLowest }],
  "is Azure with a hierarchical namespace": [{ order: orders.slashLowest }, azure],
  "pages by marker": [{ knowsOnlyVersion1: true }],
  "pages by marker, and sorts the slash lowest": [{ knowsOnlyVersion1: true, order: orders.slashLowest }],
};
for (const [description, [listing, more]] of Object.entries(servers)) {
  test(`every key is listed and migrated from a server that ${description}`, async (t) => {
    Object.assign(readonly.listing, listing, { listsETags: true });
    main.listing.listsETags = true;
    for (const key of photos) readonly.put(key, key);
    // Most are there already, so that the migration is soon done.
    for (const key of photos.slice(10, -10)) main.put(key, key);
    const worker = await workerFor(t, { ...settings, ...more }, engines);
    assert.equal((await admin(worker, "check")).ok, true);
    assert.deepEqual(await listAll(worker), photos);
    assert.deepEqual(await listAll(worker, { MaxKeys: 300 }), photos);
    const { copied, verdict } = await migrate(worker);
    assert.deepEqual([copied, verdict.slice(0, 5)], [20, "Ready"]);
    assert.deepEqual(
      main.keys().filter((key) => !key.startsWith(".fallback/")),
      photos,
    );
  });
}

for (const order of ["caseless", "reversed"]) {
  test(`a ${order} order that would lose keys fails the listing and the migration, and says why`, async (t) => {
    Object.assign(readonly.listing, { order: orders[order], longestPage: 100 });
    for (const key of [...numbered("a/", 150), ...numbered("B/", 150)]) readonly.put(key, key);
    const worker = await workerFor(t, settings, engines);
    await assert.rejects(listAll(worker), /READONLY does not list its keys in byte order/);
    const status = await migrate(worker, { dry_run: true });
    assert.equal(status.state, "failed");
    assert.match(status.verdict, /READONLY does not list its keys in byte order/);
  });
}

test("any order will do for a listing that fits one page", async (t) => {
  readonly.listing.order = orders.reversed;
  for (const key of ["a", "b/c", "d"]) readonly.put(key, key);
  assert.deepEqual(await listAll(await workerFor(t, settings)), ["a", "b/c", "d"]);
});

test("Azure is told its version in the query, so that a listing starts where it is asked to", async (t) => {
  readonly.listing.longestPage = 50;
  for (const key of photos) readonly.put(key, key);
  const worker = await workerFor(t, { ...settings, ...azure });
  assert.deepEqual(await listAll(worker, { StartAfter: photos.at(-3) }), photos.slice(-2));
  assert.ok(readonly.requests.length < 8, `${readonly.requests.length} requests`);
});

test("a server that ignores case loses no name behind many keys that every order sorts alike", async (t) => {
  readonly.listing.order = orders.caseless;
  for (const key of [...numbered("", 25), "a/x", "B", "c/x", "D"]) readonly.put(key, key);
  const worker = await workerFor(t, settings);
  for (const input of [{ StartAfter: "B" }, ...[26, 27].map((MaxKeys) => ({ Delimiter: "/", MaxKeys }))]) {
    await assert.rejects(listAll(worker, input), /READONLY does not list its keys in byte order/);
  }
});
