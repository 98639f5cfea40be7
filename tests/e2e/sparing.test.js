// The cache spares the bucket: it revalidates, collapses concurrent misses, slices, and serves stale only when asked to.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, open } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { engines } from "./support/migration.js";
import { answer, hang, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker(urls, { probe: true });
const MiB = 1 << 20;
const [picture, film] = [randomBytes(MiB), randomBytes(60 * MiB)];
const lasting = { "cache-control": "max-age=600" };
const cacheOf = ({ headers }) => headers["x-cache"];
const together = (count, read) => Promise.all(Array.from({ length: count }, read));
const outage = s3Error(503, "SlowDown");

async function expectBytes(path, bytes, headers, of = worker) {
  const reply = await of.get(path, headers);
  assert.deepEqual(
    [reply.bytes.equals(bytes), reply.headers["content-length"]],
    [true, `${bytes.length}`],
    `${path} ${reply.status}`,
  );
  return reply;
}

const expectRange = (path, bytes, first, length, of) =>
  expectBytes(path, bytes.subarray(first, first + length), { range: `bytes=${first}-${first + length - 1}` }, of);

test("a new query, a new Origin or an expired entry costs a conditional request, and not the bytes", async () => {
  readonly.put("a.jpg", picture, { "cache-control": "max-age=2" });
  assert.equal(cacheOf(await expectBytes("/a.jpg?fbclid=0", picture)), "MISS");
  for (let index = 1; index < 10; index++)
    assert.equal(cacheOf(await expectBytes(`/a.jpg?fbclid=${index}`, picture)), "REVALIDATED");
  for (const origin of ["https://app.example", "https://other.example", "https://app.example", undefined]) {
    const { headers } = await expectBytes("/a.jpg", picture, origin && { origin });
    assert.equal(headers["access-control-allow-origin"], origin === "https://app.example" ? origin : undefined);
  }
  // Real time must pass, so that max-age=2 expires.
  await sleep(2100);
  assert.deepEqual([cacheOf(await expectBytes("/a.jpg", picture)), readonly.sent], ["REVALIDATED", MiB]);
  assert.equal(cacheOf(await expectBytes("/a.jpg", picture)), "HIT");
  readonly.put("a.jpg", "second");
  assert.equal((await worker.get("/a.jpg?v=2")).text, "second");
});

test("an object without Cache-Control is kept, and is never stale", async () => {
  readonly.put("plain.jpg", picture);
  for (let read = 0; read < 10; read++) await expectBytes("/plain.jpg", picture);
  assert.deepEqual([readonly.sent, readonly.requests.length], [MiB, 10]);
  readonly.put("plain.jpg", picture, { "content-type": "image/png", "last-modified": new Date().toUTCString() });
  assert.deepEqual([(await worker.get("/plain.jpg")).headers["content-type"], readonly.sent], ["image/png", MiB]);
  readonly.put("plain.jpg", "changed");
  assert.equal((await worker.get("/plain.jpg")).text, "changed");
  readonly.objects.clear();
  assert.equal((await worker.get("/plain.jpg")).status, 404);
});

test("a warm small hit is one lookup, under the Worker's own host, and a bucket's Age counts", async () => {
  main.put("warm.jpg", "own", { ...lasting, age: "598" });
  const read = () => worker.get("/warm.jpg", { host: "media.example.com" });
  await eventually(async () => assert.equal(cacheOf(await read()), "HIT"));
  await worker.get("/.calls");
  assert.ok((await read()).headers.age >= 598);
  assert.deepEqual(JSON.parse((await worker.get("/.calls")).text), ["match media.example.com"]);
  // Real time must pass, so that the last two seconds of max-age expire.
  await sleep(2100);
  assert.equal(cacheOf(await read()), "REVALIDATED");
});

test("visitors who come at once share one fetch, even if the first leaves", async () => {
  // The bucket has a simulated latency, because only a fetch that takes time can be shared.
  readonly.delay = 300;
  readonly.put("crowd.jpg", picture, lasting);
  const first = open(worker.url, "/crowd.jpg").then((response) => response.destroy());
  await Promise.all([first, together(50, () => expectBytes("/crowd.jpg", picture))]);
  assert.equal(readonly.requests.length, 1);
  readonly.put("bare.jpg", picture);
  await together(50, () => expectBytes("/bare.jpg", picture));
  assert.ok(readonly.sent === 2 * MiB && readonly.requests.length <= 4, `${readonly.requests.length}`);
});

test("nobody queues behind an object that may not be shared, or behind a fetch that hangs", async () => {
  readonly.put("private.pdf", "mine", { "cache-control": "private" });
  const held = [];
  const receivedBefore = await worker.requestsReceived();
  // The bucket holds its first answer until all six visitors have reached the Worker.
  readonly.next = [
    async (request, response) => {
      await eventually(async () => assert.equal(await worker.requestsReceived(), receivedBefore + 6));
      readonly.serve(request, response);
    },
  ];
  // It answers the other five only once all of them have asked.
  readonly.always = (...exchange) => held.push(exchange) === 5 && held.forEach((waiting) => readonly.serve(...waiting));
  await together(6, () => expectBytes("/private.pdf", Buffer.from("mine")));

  Object.assign(readonly, { always: undefined, next: [hang], requests: [] });
  readonly.put("slow.jpg", "late", lasting);
  const stuck = worker.get("/slow.jpg");
  await eventually(() => assert.equal(readonly.requests.length, 1));
  assert.equal(
    await Promise.race([worker.get("/slow.jpg").then(({ text }) => text), stuck.then(() => "waited")]),
    "late",
  );
  await stuck;
});

test("a large object is fetched in slices, as players and maps ask for it", async () => {
  readonly.put("film.mp4", film, lasting);
  await expectRange("/film.mp4", film, 0, MiB);
  assert.equal(readonly.sent, MiB);
  await together(5, () => expectRange("/film.mp4", film, 20 * MiB, 8 * MiB));
  assert.equal(readonly.sent, 9 * MiB);
  for (const first of [5, 20 * MiB + 77, 22 * MiB - 9])
    assert.equal(cacheOf(await expectRange("/film.mp4", film, first, 40_000)), "HIT");
  await expectBytes("/film.mp4", film.subarray(-100), { range: "bytes=-100" });
  assert.equal(readonly.sent, 10 * MiB);

  const abandoned = await open(worker.url, "/film.mp4", { headers: { range: "bytes=0-" } });
  assert.equal(abandoned.headers["content-range"], `bytes 0-${film.length - 1}/${film.length}`);
  for await (const chunk of abandoned) if (chunk) break;
  // Real time must pass, to show that the Worker does not go on fetching slices for a visitor who has left.
  await sleep(1000);
  assert.ok(readonly.sent < 20 * MiB, `${readonly.sent / MiB}`);

  await worker.get("/.calls");
  [main.requests, readonly.requests] = [[], []];
  await expectBytes("/film.mp4", film);
  const calls = JSON.parse((await worker.get("/.calls")).text).length;
  assert.ok(calls + main.requests.length + readonly.requests.length <= 50, `${calls}`);
});

test("one response never joins two versions", async () => {
  const [first, second] = [film.subarray(0, 6 * MiB), film.subarray(6 * MiB, 12 * MiB)];
  for (const key of ["cut.mp4", "seek.mp4"]) {
    readonly.put(key, first, lasting);
    await expectRange(`/${key}`, first, 0, MiB);
    readonly.put(key, second, lasting);
  }
  await expectRange("/seek.mp4", second, 3 * MiB, 2 * MiB);
  await assert.rejects(worker.get("/cut.mp4"), { code: "ECONNRESET" });
  await eventually(() => expectBytes("/cut.mp4", second));
});

test("a range is never shortened, by an origin that shortens or ignores ranges", async () => {
  const bytes = film.subarray(0, 6 * MiB);
  readonly.put("short.mp4", bytes, lasting);
  readonly.always = (request, response) => {
    request.headers.range &&= request.headers.range.replace(
      /(\d+)-(\d+)/,
      (_, first, last) => `${first}-${Math.min(last, Number(first) + 300_000)}`,
    );
    readonly.serve(request, response);
  };
  await expectRange("/short.mp4", bytes, MiB - 5, 2 * MiB);
  readonly.always = (request, response) => readonly.serve(Object.assign(request, { headers: {} }), response);
  await expectRange("/short.mp4", bytes, 4 * MiB + 5, MiB);
  readonly.put("whole.mp4", bytes, lasting);
  assert.equal((await expectBytes("/whole.mp4", bytes, { range: "bytes=5-9" })).status, 200);
});

test("stale is served only when asked for, and never after the bucket said absent", async (t) => {
  const patient = await workerFor(
    t,
    { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", READONLY_STALE_TTL: "1h" },
    engines,
  );
  const policies = {
    plain: "",
    error: ", stale-if-error=600",
    gone: ", stale-if-error=600",
    swr: ", stale-while-revalidate=600",
  };
  for (const [key, more] of Object.entries(policies)) {
    readonly.put(key, "old", { "cache-control": `max-age=1${more}` });
    for (const of of [worker, patient]) await Promise.all([of.get(`/${key}`), of.get(`/${key}?v=1`)]);
  }
  // Real time must pass, so that max-age=1 expires.
  await sleep(1300);
  readonly.objects.delete("gone");
  assert.equal((await worker.get("/gone")).status, 404);
  readonly.put("swr", "new", lasting);
  assert.deepEqual([(await worker.get("/swr")).text], ["old"]);
  await eventually(async () => assert.equal((await worker.get("/swr")).text, "new"));

  readonly.always = outage;
  const seen = (of, ...paths) =>
    Promise.all(
      paths.map((path) => of.get(path).then((reply) => (reply.status === 200 ? cacheOf(reply) : reply.status))),
    );
  assert.deepEqual(await seen(worker, "/plain", "/error", "/error?v=1", "/error?v=2", "/gone", "/gone?v=1"), [
    503,
    "STALE",
    "STALE",
    503,
    503,
    503,
  ]);
  assert.deepEqual(await seen(patient, "/plain"), ["STALE"]);
  readonly.always = s3Error(403, "InvalidAccessKeyId");
  assert.deepEqual(await seen(worker, "/error"), [502]);
});

test("a stale object is never copied", async (t) => {
  const variables = { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", READONLY_STALE_TTL: 600 };
  const copying = await workerFor(t, variables, { ...engines, probe: true });
  readonly.put("a.jpg", "old");
  await together(2, () => copying.get("/a.jpg"));
  await copying.untilIdle();
  await copying.redeploy({ ...variables, COPY_ON_READ: true });
  readonly.next = [outage, outage];
  assert.equal(cacheOf(await copying.get("/a.jpg")), "STALE");
  await copying.untilIdle();
  assert.deepEqual(await copying.r2("MEDIA").keys(), []);
});

test("under RESPECT_DELETES a revalidation moves no body, and MAIN_MISS_TTL covers the marker", async (t) => {
  const uncached = await workerFor(t, { ...urls, RESPECT_DELETES: true, MAIN_EDGE_TTL: 0, READONLY_EDGE_TTL: 0 });
  const revalidate = async (key) => (await uncached.get(`/${key}`, { "if-none-match": '"e1"' })).status;
  readonly.put("borrowed", picture, { etag: '"e1"' });
  main.put("own", picture, { etag: '"e1"' });
  main.put(".fallback/deleted/own", "");
  assert.deepEqual([await revalidate("borrowed"), await revalidate("own"), main.sent + readonly.sent], [304, 304, 0]);
  main.next = [answer(304, { etag: '"e1"' })];
  main.put("own", picture, { etag: '"e1"', "x-amz-meta-fallback-copy": "1" });
  assert.equal(await revalidate("own"), 404);

  const remembering = await workerFor(t, {
    ...urls,
    RESPECT_DELETES: true,
    MAIN_MISS_TTL: 600,
    READONLY_EDGE_TTL: 600,
  });
  await eventually(async () => {
    [main.requests, readonly.requests] = [[], []];
    await expectBytes("/borrowed", picture, {}, remembering);
    assert.deepEqual([...main.requests, ...readonly.requests], []);
  });
});

test("a write through the endpoint evicts every slice and variant", async (t) => {
  const settings = {
    MAIN_BUCKET_URL: "r2://MEDIA",
    ACCESS: "public",
    S3_BUCKET_NAME: "fork",
    CLIENT_KEYS: [app],
    MAIN_EDGE_TTL: 600,
    MAIN_MISS_TTL: 600,
  };
  const writable = await workerFor(t, { ...urls, ...settings }, engines);
  const s3 = commands(writable.url);
  readonly.put("film.mp4", film.subarray(0, 6 * MiB), lasting);
  for (const Body of [film.subarray(0, 6 * MiB), film.subarray(MiB, 7 * MiB), film.subarray(2 * MiB, 8 * MiB)]) {
    if (Body.byteOffset > film.byteOffset) await s3.PutObject({ Key: "film.mp4", Body });
    await expectRange("/film.mp4?v=1", Body, MiB, 2 * MiB, writable);
    await expectBytes("/film.mp4", Body, { origin: "https://app.example" }, writable);
  }
  await s3.DeleteObject({ Key: "film.mp4" });
  assert.equal((await writable.get("/film.mp4", { origin: "https://app.example" })).status, 404);
});

test("visitors who stall hold no objects in memory, and get every byte in the end", async (t) => {
  const probed = await workerFor(t, urls, { probe: true });
  const bytesOf = (index) => film.subarray(index * 1000, index * 1000 + 4 * MiB);
  const stalled = [];
  for (let index = 0; index < 12; index++) {
    readonly.put(`${index}.jpg`, bytesOf(index), lasting);
    stalled.push(await open(probed.url, `/${index}.jpg`));
    // Twelve are twice the budget, so each can be stored only if those before it have let go.
    await eventually(async () => assert.equal(cacheOf(await probed.head(`/${index}.jpg`)), "HIT"));
  }
  for (const [index, response] of stalled.entries())
    assert.ok(Buffer.concat(await response.toArray()).equals(bytesOf(index)));
  assert.equal(readonly.sent, 48 * MiB);
});
