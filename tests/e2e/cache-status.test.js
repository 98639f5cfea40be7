// The header Cache-Status says what the edge cache has done with a response, and why it has not stored one.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { workerFor } from "./support/worker.js";

const { main } = await scriptedBuckets("main");

async function statusOf(worker, path) {
  const [name, ...parameters] = (await worker.get(path)).headers["cache-status"].split("; ");
  assert.equal(name, "bucket-fallback");
  return parameters.join("; ");
}

test("Cache-Status tells a miss, a hit and a revalidation apart", async (t) => {
  main.put("fresh", "1", { "cache-control": "max-age=60" });
  main.put("checked", "1", { "cache-control": "no-cache" });
  const worker = await workerFor(t, { MAIN_BUCKET_URL: main.url });
  for (const [path, expected] of [
    ["/fresh", "hit"],
    ["/checked", "fwd=stale; fwd-status=304"],
  ]) {
    assert.equal(await statusOf(worker, path), "fwd=miss");
    await eventually(async () => assert.equal(await statusOf(worker, path), expected));
  }
});

test("Cache-Status says why a response is not stored", async (t) => {
  main.put("private", "1", { "cache-control": "private, max-age=60" });
  main.put("vary-any", "1", { "cache-control": "max-age=60", vary: "*" });
  main.put("no-lifetime", "1", { etag: 'W/"1"', "last-modified": "unknown" });
  main.put("no-validator", Buffer.alloc(5 << 20), { etag: 'W/"1"', "cache-control": "max-age=60" });
  const worker = await workerFor(t, { MAIN_BUCKET_URL: main.url });
  for (const reason of [...main.keys(), "not-found"]) {
    assert.equal(await statusOf(worker, `/${reason}`), `fwd=bypass; detail=${reason}`);
  }
  await worker.redeploy({ MAIN_BUCKET_URL: main.url, MAIN_EDGE_TTL: 0 });
  assert.equal(await statusOf(worker, "/private"), "fwd=bypass; detail=disabled");
});
