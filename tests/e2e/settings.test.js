import assert from "node:assert/strict";
import { test } from "node:test";
import { freePort } from "../../scripts/wrangler-dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN } from "./support/migration.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const immutable = "public, max-age=31536000, immutable";

test("values are taken as people type them", async (t) => {
  const worker = await workerFor(t, {
    MAIN_BUCKET_URL: `${main.url}/`,
    READONLY_BUCKET_URL: ` ${readonly.url}/\n`,
    SKIP_FALLBACK: "",
    CACHE_FALLBACK: "FALSE",
    TIMEOUT_MS: "5000",
    MAIN_MISS_ON: [403, "404"],
  });
  readonly.put("a.jpg", "borrowed");
  assert.equal((await worker.get("/a.jpg")).text, "borrowed");
});

test("bad settings make every request a 500 that names each variable and no value", async (t) => {
  const worker = await workerFor(t, {
    ...urls,
    SKIP_FALLBACK: "ture",
    READONLY_BUCKET_URL: "https://x.example/#hush",
  });
  for (const method of ["GET", "PUT"]) {
    const { status, text, headers } = await worker.send("/a.jpg", { method });
    assert.deepEqual([status, headers["cache-control"]], [500, "no-store"]);
    assert.match(text, /^SKIP_FALLBACK: write true or false\.$/m);
    assert.match(text, /^READONLY_BUCKET_URL: /m);
    assert.doesNotMatch(text + worker.logs.join(), /\bture\b|hush/);
  }
  assert.deepEqual(main.requests, []);
});

test("SKIP_FALLBACK asks main alone", async (t) => {
  const worker = await workerFor(t, { ...urls, SKIP_FALLBACK: "true", CACHE_FALLBACK: "true" });
  main.put("own.jpg", "own");
  readonly.put("a.jpg", "borrowed");
  assert.equal((await worker.get("/own.jpg")).text, "own");
  assert.equal((await worker.get("/a.jpg")).status, 404);
  assert.deepEqual(readonly.requests, []);
});

test("CACHE_FALLBACK touches only a fallback's 200, 206 and 304", async (t) => {
  const worker = await workerFor(t, { ...urls, CACHE_FALLBACK: true });
  main.put("own.jpg", "own", { "cache-control": "max-age=0" });
  readonly.put("a.jpg", "borrowed", { "cache-control": "max-age=5", etag: '"e1"' });
  for (const [path, asked, status, cacheControl] of [
    ["/a.jpg", {}, 200, immutable],
    ["/a.jpg", { range: "bytes=0-1" }, 206, immutable],
    ["/a.jpg", { "if-none-match": '"e1"' }, 304, immutable],
    ["/a.jpg", { "if-match": '"e2"' }, 412, "no-store"],
    ["/a.jpg", { range: "bytes=99-" }, 416, "no-store"],
    ["/missing.jpg", {}, 404, "no-store"],
    ["/own.jpg", {}, 200, "max-age=0"],
  ]) {
    const reply = await worker.get(path, asked);
    assert.deepEqual([reply.status, reply.headers["cache-control"]], [status, cacheControl]);
  }
});

test("X_MISS_ON chooses the statuses that mean absent", async (t) => {
  const worker = await workerFor(t, { ...urls, MAIN_MISS_ON: "400, 404" });
  readonly.put("a.jpg", "borrowed");
  main.always = (_request, response) => response.writeHead(400).end('{"statusCode":"404","error":"not_found"}');
  assert.equal((await worker.get("/a.jpg")).text, "borrowed");
  assert.equal((await worker.head("/a.jpg")).status, 200);
  for (const fault of [s3Error(400, "ExpiredToken"), s3Error(400, "RequestTimeout"), s3Error(403, "AccessDenied")]) {
    main.always = fault;
    assert.equal((await worker.get("/a.jpg")).status, 502);
  }
});

test("a bucket URL that points at the Worker is a 500, under any host name", async (t) => {
  const port = await freePort();
  const worker = await workerFor(t, { ...urls, READONLY_BUCKET_URL: `http://127.0.0.1:${port}` }, { port });
  for (const host of [`127.0.0.1:${port}`, "media.example.com"]) {
    const { status, text } = await worker.get("/a.jpg", { host });
    assert.equal(status, 500);
    assert.match(text, /^READONLY_BUCKET_URL: it points at this Worker/m);
  }
  assert.equal(main.requests.length, 1);
});

test("another deployment of the Worker can be the fallback", async (t) => {
  const production = await workerFor(t, { MAIN_BUCKET_URL: readonly.url });
  const staging = await workerFor(t, { MAIN_BUCKET_URL: main.url, READONLY_BUCKET_URL: production.url });
  readonly.put("a.jpg", "borrowed");
  const { text, headers } = await staging.get("/a.jpg");
  assert.deepEqual([text, headers["x-served-from"]], ["borrowed", "fallback"]);
  assert.equal((await staging.get("/missing.jpg")).status, 404);
});

test("two deployments that fall back to each other fail at once", async (t) => {
  const port = await freePort();
  const other = await workerFor(t, { MAIN_BUCKET_URL: readonly.url, READONLY_BUCKET_URL: `http://127.0.0.1:${port}` });
  const worker = await workerFor(t, { MAIN_BUCKET_URL: main.url, READONLY_BUCKET_URL: other.url }, { port });
  assert.equal((await worker.get("/a.jpg")).status, 502);
  assert.deepEqual([main.requests.length, readonly.requests.length], [1, 2]);
});

test("a private bucket needs ACCESS stated, and an R2 URL needs its binding", async (t) => {
  const worker = await workerFor(
    t,
    { MAIN_BUCKET_URL: "r2://MEDIA", READONLY_BUCKET_URL: "r2://OLD" },
    { r2Buckets: ["MEDIA"] },
  );
  const { status, text } = await worker.get("/a.jpg");
  assert.equal(status, 500);
  assert.match(text, /^ACCESS: bucket MAIN is private/m);
  assert.match(text, /^READONLY_BUCKET_URL: no R2 bucket is bound/m);
});

test("RESPONSE_HEADERS are added to objects, and not to errors", async (t) => {
  const added = { "X-Content-Type-Options": "nosniff", "content-security-policy": "sandbox", "x-version": 7 };
  const worker = await workerFor(t, { ...urls, RESPONSE_HEADERS: added });
  readonly.put("a.svg", "<svg/>", { "content-security-policy": "lax", etag: '"e1"' });
  for (const asked of [{}, { range: "bytes=0-1" }, { "if-none-match": '"e1"' }]) {
    const { headers } = await worker.get("/a.svg", asked);
    assert.deepEqual([headers["content-security-policy"], headers["x-version"]], ["sandbox", "7"]);
  }
  assert.equal((await worker.get("/missing.svg")).headers["x-version"], undefined);
});

test("a misspelt protection refuses requests, and so does the manual's placeholder", async (t) => {
  const key = { READONLY_ACCESS_KEY_ID: "id", READONLY_SECRET_ACCESS_KEY: "secret" };
  const worker = await workerFor(t, urls);
  for (const [more, said] of [
    [{ ACESS: "signed" }, /did you mean ACCESS/],
    [{ ...key, READONLY_BUCKET_PREFIX: "public" }, /did you mean READONLY_PREFIX/],
    [{ READONLY_HEADERS: { Authorization: "Basic …" } }, /placeholder/],
  ]) {
    await worker.redeploy({ ...urls, ACCESS: "public", ...more });
    const { status, text } = await worker.get("/a.jpg");
    assert.equal(status, 500);
    assert.match(text, said);
  }
});

test("check says what it has not seen of main, and looks for NOT_FOUND_FILE", async (t) => {
  readonly.put("a.jpg", "borrowed");
  main.put("uploads/a.jpg", "own");
  const worker = await workerFor(t, { ...urls, ADMIN_TOKEN, MAIN_PREFIX: "upload", NOT_FOUND_FILE: "none.svg" });
  const { ok, buckets, problems } = await admin(worker, "check");
  assert.deepEqual([ok, problems], [false, ['No bucket serves the key "none.svg".']]);
  assert.match(buckets[0].finding, /nothing under the prefix "upload\/"/);
  main.always = (_request, response) => response.writeHead(404, { "content-type": "text/html" }).end("No such site");
  const [unseen] = (await admin(worker, "check")).buckets;
  assert.deepEqual([unseen.status, /could not verify/.test(unseen.finding)], ["warning", true]);
});
