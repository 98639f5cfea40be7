import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { eventually, open } from "./support/client.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { hang, reset, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker({ ...urls, CACHE_FALLBACK: true }, { probe: true });
const cacheOf = ({ headers }) => headers["x-cache"];
const untilCached = (of, path, headers) =>
  eventually(async () => assert.equal(cacheOf(await of.head(path, headers)), "HIT"));
const gets = (bucket) => bucket.requests.filter(({ method }) => method === "GET");

test("a repeated fallback hit asks main alone, and an upload to main shows at once", async () => {
  readonly.put("a.jpg", "borrowed");
  const first = await worker.get("/a.jpg");
  assert.deepEqual([first.text, cacheOf(first), first.headers["content-length"]], ["borrowed", "MISS", "8"]);
  await untilCached(worker, "/a.jpg");
  assert.equal(gets(readonly).length, 1);
  [main.requests, readonly.requests] = [[], []];
  const again = await worker.get("/a.jpg");
  assert.deepEqual([again.text, cacheOf(again), again.headers["x-served-from"]], ["borrowed", "HIT", "fallback"]);
  assert.match(again.headers.age, /^\d+$/);
  assert.deepEqual([main.requests.length, readonly.requests.length], [1, 0]);
  main.put("a.jpg", "uploaded");
  const uploaded = await worker.get("/a.jpg");
  assert.deepEqual([uploaded.text, cacheOf(uploaded)], ["uploaded", "MISS"]);
});

test("with MAIN_MISS_TTL a repeated fallback hit asks no bucket, until the time is up", async (t) => {
  const remembering = await workerFor(t, { ...urls, READONLY_EDGE_TTL: 60, MAIN_MISS_TTL: 3 });
  readonly.put("a.jpg", "borrowed");
  await eventually(async () => {
    [main.requests, readonly.requests] = [[], []];
    assert.equal((await remembering.get("/a.jpg")).text, "borrowed");
    assert.deepEqual([...main.requests, ...readonly.requests], []);
  });
  main.put("a.jpg", "uploaded");
  assert.equal((await remembering.get("/a.jpg", { range: "bytes=0-2" })).text, "bor");
  await eventually(async () => assert.equal((await remembering.get("/a.jpg")).text, "uploaded"));
});

test("by default an object is cached as its Cache-Control allows, and X_EDGE_TTL = 0 is never", async (t) => {
  const plain = await workerFor(t, { ...urls, READONLY_EDGE_TTL: 0 });
  const cases = {
    "max-age=60": "HIT",
    "max-age=0, s-maxage=60": "HIT",
    "max-age=60, s-maxage=0": "REVALIDATED",
    "no-cache, max-age=60": "REVALIDATED",
    public: "REVALIDATED",
    "no-store": "BYPASS",
  };
  for (const [cacheControl, expected] of Object.entries(cases)) {
    const path = `/${encodeURIComponent(cacheControl)}`;
    main.put(cacheControl, "own", { "cache-control": cacheControl });
    await eventually(async () => assert.equal(cacheOf(await plain.get(path)), expected, cacheControl));
    assert.equal((await plain.get(path)).headers["cache-control"], cacheControl);
  }
  readonly.put("a.jpg", "borrowed", { "cache-control": "max-age=60" });
  assert.equal(cacheOf(await plain.get("/a.jpg")), "BYPASS");
  main.put("brief", "old", { "cache-control": "max-age=2" });
  await plain.get("/brief");
  main.put("brief", "new");
  await untilCached(plain, "/brief");
  await eventually(async () => assert.equal((await plain.get("/brief")).text, "new"));
});

test("errors, cut bodies and private objects are never stored", async () => {
  const cut = (size) => (request, response) => {
    response.writeHead(200, size ? { "content-length": size } : {}).write("the start", () => reset(request));
  };
  const marked = (value) => (_request, response) =>
    response.writeHead(200, { "cache-control": value, "content-length": 3 }).end("old");
  const faults = [
    s3Error(500, "InternalError"),
    s3Error(404, "NoSuchKey"),
    cut(1000),
    cut(8 << 20),
    cut(),
    marked("Private, max-age=60"),
    marked("no-store"),
  ];
  for (const [index, fault] of faults.entries()) {
    readonly.always = fault;
    await worker.get(`/never-${index}`).catch(() => {});
    await worker.untilIdle();
    readonly.always = undefined;
    readonly.put(`never-${index}`, "whole");
    assert.equal((await worker.get(`/never-${index}`)).text, "whole", `case ${index}`);
  }
});

test("a visitor who leaves early does not leave a fragment", async () => {
  const picture = randomBytes(3 << 20);
  readonly.put("left.jpg", picture);
  (await open(worker.url, "/left.jpg")).destroy();
  await worker.untilIdle();
  assert.ok((await worker.get("/left.jpg")).bytes.equals(picture));
});

test("an answer past a failure is not stored", async (t) => {
  const failing = await workerFor(t, { ...urls, CACHE_FALLBACK: true, FAILOVER: true }, { probe: true });
  main.always = s3Error(404, "NoSuchBucket");
  readonly.put("a.jpg", "mirror");
  await failing.get("/a.jpg");
  await failing.untilIdle();
  assert.equal(cacheOf(await failing.get("/a.jpg")), "BYPASS");
});

test("tenants, origins and queries each have their own entry", async (t) => {
  const ROUTES = [{ host: "{tenant}.example.com", buckets: ["MAIN"] }];
  const tenants = await workerFor(t, { ...urls, MAIN_PREFIX: "{tenant}", MAIN_EDGE_TTL: 60, ROUTES });
  main.put("acme/logo", "acme's");
  main.put("globex/logo", "globex's");
  const acme = { host: "acme.example.com", origin: "https://app.example" };
  await tenants.get("/logo", acme);
  await untilCached(tenants, "/logo?X-Amz-Signature=1", acme);
  assert.equal((await tenants.get("/logo", acme)).headers["access-control-allow-origin"], acme.origin);
  assert.equal((await tenants.get("/logo", { ...acme, host: "globex.example.com" })).text, "globex's");
  const stranger = await tenants.get("/logo", { ...acme, origin: "https://stranger.example" });
  assert.deepEqual([cacheOf(stranger), stranger.headers["access-control-allow-origin"]], ["REVALIDATED", undefined]);
  assert.equal(cacheOf(await tenants.get("/logo?v=2", acme)), "REVALIDATED");
});

test("entries are tagged with their bucket and key", async () => {
  readonly.put("a b,c.jpg", "borrowed");
  await worker.get("/a%20b,c.jpg");
  await untilCached(worker, "/a%20b,c.jpg");
  assert.equal(
    JSON.parse((await worker.get("/.tags")).text).at(-1),
    "bucket-fallback,bucket:readonly,key:a%20b%2Cc.jpg",
  );
});

for (const TEST_CACHE of ["fails", "forgets", "hangs"]) {
  test(`a cache that ${TEST_CACHE} costs only speed`, async (t) => {
    const uncached = await workerFor(
      t,
      { ...urls, CACHE_FALLBACK: true, MAIN_EDGE_TTL: 0, TEST_CACHE },
      { probe: true },
    );
    readonly.put("a.mp4", "0123456789");
    assert.equal((await uncached.get("/a.mp4", { range: "bytes=2-4" })).text, "234");
    // The next read must not wait for a cache write that hangs, so in that case the test does not wait for it either.
    if (TEST_CACHE !== "hangs") await uncached.untilIdle();
    assert.equal((await uncached.get("/a.mp4")).text, "0123456789");
    assert.equal(readonly.requests.length, 2);
  });
}

test("PARALLEL_LOOKUP asks all at once, answers in chain order, and cancels the losers", async (t) => {
  const parallel = await workerFor(t, { ...urls, PARALLEL_LOOKUP: true });
  // Main answers only once the fallback has been asked, which one lookup after another would never do.
  const afterFallback = (handler) => async (request, response) => {
    const count = main.requests.length;
    await eventually(() => assert.ok(readonly.requests.length >= count));
    // This simulated latency makes main the slower bucket, whose answer must still win.
    setTimeout(handler, 50, request, response);
  };
  main.put("both.jpg", "own");
  readonly.put("both.jpg", "older");
  readonly.put("only.jpg", "borrowed");
  main.always = afterFallback(main.serve);
  assert.equal((await parallel.get("/both.jpg")).text, "own");
  assert.equal((await parallel.get("/only.jpg")).text, "borrowed");
  for (const loser of [hang, (_request, response) => response.writeHead(200).write("endless")]) {
    readonly.always = loser;
    assert.equal((await parallel.get("/both.jpg")).text, "own");
    await eventually(() => assert.ok(readonly.requests.at(-1).cancelled));
  }
  readonly.always = undefined;
  main.always = afterFallback(s3Error(404, "NoSuchBucket"));
  assert.equal((await parallel.get("/both.jpg")).status, 502);
});

test("under PARALLEL_LOOKUP, the delete marker is looked for at once too", async (t) => {
  const worker = await workerFor(t, { ...urls, PARALLEL_LOOKUP: true, RESPECT_DELETES: true });
  readonly.put("a.jpg", "borrowed");
  const waiting = [];
  main.always = (...exchange) => waiting.push(exchange);
  const answer = worker.get("/a.jpg");
  await eventually(() => assert.equal(waiting.length, 2), 5);
  main.always = undefined;
  for (const exchange of waiting) main.serve(...exchange);
  assert.equal((await answer).text, "borrowed");
});

test("CACHE_FALLBACK does not make a private object public", async (t) => {
  const worker = await workerFor(t, { ...urls, CACHE_FALLBACK: true });
  readonly.put("a.pdf", "private", { "cache-control": "private, max-age=60" });
  assert.equal((await worker.get("/a.pdf")).headers["cache-control"], "private, max-age=60");
});
