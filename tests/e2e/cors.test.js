import assert from "node:assert/strict";
import { test } from "node:test";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker({ ...urls, CORS_ORIGINS: "https://Shop.example/, https://*.example.com" });
const origin = "https://shop.example";
const allowed = ({ headers }) => headers["access-control-allow-origin"];

test("CORS_ORIGINS allows its origins and no other, whatever the bucket says", async () => {
  readonly.put("a.jpg", "borrowed", { "access-control-allow-origin": "*" });
  for (const origin of ["https://shop.example", "https://a.example.com", "https://a.b.example.com"]) {
    const { headers } = await worker.get("/a.jpg", { origin });
    assert.deepEqual([headers["access-control-allow-origin"], headers.vary], [origin, "Origin"]);
    assert.match(headers["access-control-expose-headers"], /Content-Range.*X-Served-Bucket, X-Served-From/);
  }
  for (const origin of [
    "https://app.example",
    "http://shop.example",
    "https://example.com",
    "https://evilexample.com",
    "https://a.example.com.evil.example",
    "null",
    undefined,
  ]) {
    const reply = await worker.get("/a.jpg", origin && { origin });
    assert.deepEqual([allowed(reply), reply.headers.vary], [undefined, "Origin"], origin);
  }
});

test("CORS_ORIGINS answers preflight with 204 and asks no bucket", async () => {
  const headers = { "access-control-request-method": "GET", "access-control-request-headers": "range,if-range" };
  const preflight = (origin) => worker.send("/a.jpg", { method: "OPTIONS", headers: { origin, ...headers } });
  const reply = await preflight(origin);
  assert.deepEqual(
    [reply.status, allowed(reply), reply.headers["access-control-allow-headers"]],
    [204, origin, "range,if-range"],
  );
  assert.equal(allowed(await preflight("https://stranger.example")), undefined);
  assert.deepEqual(main.requests, []);
});

test("CORS_ORIGINS covers errors", async (t) => {
  const replies = [await worker.get("/missing", { origin }), await worker.get("/%ff", { origin })];
  replies.push(await worker.send("/a.jpg", { method: "PUT", headers: { origin } }));
  main.always = s3Error(404, "NoSuchBucket");
  replies.push(await worker.get("/a.jpg", { origin }));
  const broken = await workerFor(t, { CORS_ORIGINS: origin });
  replies.push(await broken.get("/a.jpg", { origin }));
  assert.deepEqual(
    replies.map((reply) => [reply.status, allowed(reply)]),
    [404, 400, 405, 502, 500].map((status) => [status, origin]),
  );
});
