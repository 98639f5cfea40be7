import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { after, describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { eventually, pathOf } from "./support/client.js";
import { awkwardKeys } from "./support/conformance.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, control, engines, migrate } from "./support/migration.js";
import { hang, lastModified, reset } from "./support/scripted-bucket.js";
import { credentials, signedBucket, startSeaweed } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const seaweed = await startSeaweed({ closed: ["old", "new"] });
after(seaweed.stop);
const { readonly, urls } = await scriptedBuckets("readonly");
const [old, fresh] = ["old", "new"].map(seaweed.bucket);

const described = {
  "content-type": "text/css",
  "content-encoding": "gzip",
  "content-disposition": 'inline; filename="a b.css"',
  "content-language": "de",
  "cache-control": "max-age=0",
  "x-amz-meta-author": "design",
};
const sources = new Map([
  ...[...awkwardKeys, "a/b", "a.txt", "a-b/c", "<&>.xml"].map((key) => [key, Buffer.from(key)]),
  ...Array.from({ length: 300 }, (_, index) => [`many/${index % 7}/${index}.jpg`, randomBytes(index * 50)]),
  ["styles.css", gzipSync("body {}".repeat(99))],
  ["film.mp4", randomBytes(6 << 20)],
]);
for (const [key, bytes] of sources) await old.put(key, bytes, key === "styles.css" ? described : {});

const large = randomBytes(100 << 20);
const multipart = { etag: '"0123456789abcdef0123456789abcdef-9"', "content-type": "video/mp4", "x-amz-meta-take": "2" };
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());
const ranged = () => readonly.requests.map(({ headers }) => headers.range).filter(Boolean);
let folders = 0;

for (const kind of ["SeaweedFS", "R2"]) {
  /** A Worker over an empty main, and a view of that main from outside. */
  async function setUp(t, settings, options = engines) {
    const MAIN_PREFIX = `run-${++folders}/`;
    const location =
      kind === "R2" ? { MAIN_BUCKET_URL: "r2://MEDIA" } : signedBucket("MAIN", fresh.url, credentials.writer);
    const variables = { ...location, MAIN_PREFIX, ...urls, ACCESS: "public", ADMIN_TOKEN, ...settings };
    const resourcePersistencePath = mkdtempSync(`${tmpdir()}/migration-`);
    let worker;
    const start = async (changes) =>
      (worker = await workerFor(t, { ...variables, ...changes }, { ...options, resourcePersistencePath }));
    await start();
    after(() => rmSync(resourcePersistencePath, { recursive: true, force: true }));
    const bucket = () => (kind === "R2" ? worker.r2("MEDIA") : fresh);
    const main = {
      put: (key, content) => bucket().put(MAIN_PREFIX + key, content),
      bytes: async (key) =>
        bucket()
          .fetch(MAIN_PREFIX + key)
          .then((found) => (found.ok ? bytesOf(found) : undefined)),
      keys: async () =>
        (await bucket().keys())
          .filter((key) => key.startsWith(MAIN_PREFIX) && !/probe$|\.fallback\/receipts/.test(key))
          .map((key) => key.slice(MAIN_PREFIX.length)),
    };
    return { worker, main, start };
  }
  const untilInMain = (worker, path) =>
    eventually(async () => assert.equal((await worker.head(path)).headers["x-served-from"], "main"), 30);

  describe(`into ${kind}`, () => {
    test("a backfill survives workerd being killed, and every byte arrives", async (t) => {
      const { worker: doomed, main, start } = await setUp(t, signedBucket("READONLY", old.url, credentials.reader));
      await main.put("a.txt", "main's own");
      const before = (await doomed.head("/styles.css")).headers;
      await control(doomed, "POST");
      await eventually(async () => assert.ok((await control(doomed)).copied > 0), 30);
      doomed.crash();
      await doomed.stop();

      const worker = await start();
      const interrupted = await control(worker);
      assert.deepEqual(
        [interrupted.state, interrupted.missing > 0, interrupted.ready_to_cut_over],
        ["running", true, false],
      );
      await control(worker, "DELETE");
      const { listed, copied, skipped, kept, failed, ready_to_cut_over } = await migrate(worker);
      assert.deepEqual(
        [listed, copied, skipped, kept, failed, ready_to_cut_over],
        [sources.size, sources.size - 1, 1, 1, 0, true],
      );
      await worker.stop();

      const alone = await start({ SKIP_FALLBACK: true });
      for (const [key, bytes] of sources) {
        assert.ok(
          (await alone.get(pathOf(key))).bytes.equals(key === "a.txt" ? Buffer.from("main's own") : bytes),
          key,
        );
      }
      const own = (headers) => ({
        ...headers,
        "server-timing": "",
        "x-served-from": "",
        "x-served-bucket": "",
        "x-cache": "",
        "cache-status": "",
      });
      assert.deepEqual(own((await alone.head("/styles.css")).headers), own(before));
    });

    test("a large object goes in parts, and resumes after a crash", async (t) => {
      const { worker: doomed, main, start } = await setUp(t);
      readonly.put("large.mp4", large, multipart);
      readonly.always = (request, response) => (ranged().length > 4 ? hang : readonly.serve)(request, response);
      await control(doomed, "POST");
      await eventually(() => assert.ok(ranged().length > 4), 60);
      assert.equal(await main.bytes("large.mp4"), undefined);
      doomed.crash();
      await doomed.stop();

      Object.assign(readonly, { always: undefined, requests: [] });
      const worker = await start();
      await control(worker, "DELETE");
      const { copied, bytes, ready_to_cut_over } = await migrate(worker);
      assert.deepEqual([copied, bytes, ready_to_cut_over, ranged().length], [1, large.length, true, 3]);
      const served = await worker.get("/large.mp4");
      assert.ok(served.bytes.equals(large));
      for (const [name, value] of Object.entries({ ...multipart, "x-served-from": "main" }))
        assert.equal(served.headers[name], value);
      assert.deepEqual(await main.keys(), ["large.mp4"]);
    });

    test("a source that changes between parts is copied again, and an upload meanwhile is kept", async (t) => {
      const { worker, main } = await setUp(t);
      const [first, second] = [large.subarray(0, 40 << 20), large.subarray(40 << 20, 80 << 20)];
      readonly.put("changed.mp4", first, multipart);
      readonly.put("overtaken.mp4", first, multipart);
      readonly.always = async (request, response) => {
        if (request.headers.range?.startsWith(`bytes=${16 << 20}`)) {
          if (request.url.includes("changed")) readonly.put("changed.mp4", second, { etag: '"second-2"' });
          else await main.put("overtaken.mp4", "newer");
        }
        readonly.serve(request, response);
      };
      const { copied, skipped, ready_to_cut_over } = await migrate(worker);
      assert.deepEqual([copied, skipped, ready_to_cut_over], [1, 1, true]);
      assert.ok((await main.bytes("changed.mp4")).equals(second));
      assert.equal(`${await main.bytes("overtaken.mp4")}`, "newer");
      assert.deepEqual(await main.keys(), ["changed.mp4", "overtaken.mp4"]);
    });

    test("a body that stalls is tried again", async (t) => {
      const { worker, main } = await setUp(t, { TIMEOUT_MS: 1000 });
      readonly.put("stalled.jpg", Buffer.alloc(500_000));
      readonly.always = (request, response) => {
        if (!request.url.endsWith("stalled.jpg")) return readonly.serve(request, response);
        readonly.always = undefined;
        response.writeHead(200, { "content-length": 500_000 }).write("01234");
      };
      assert.equal((await migrate(worker, {}, 30)).copied, 1);
      assert.equal((await main.bytes("stalled.jpg")).length, 500_000);
    });

    test("a wrong MD5 stores nothing, and a cut body is tried again", async (t) => {
      const { worker, main } = await setUp(t);
      const etag = `"${"0".repeat(32)}"`;
      readonly.put("corrupt.jpg", "damaged", { etag });
      readonly.put("kms.jpg", "encrypted", { etag, "x-amz-server-side-encryption": "aws:kms" });
      readonly.put("cut.jpg", "0123456789", { etag: '"opaque"' });
      readonly.always = (request, response) => {
        if (
          readonly.requests.filter(({ url }) => url.endsWith("cut.jpg")).length > 1 ||
          !request.url.endsWith("cut.jpg")
        )
          return readonly.serve(request, response);
        response.writeHead(200, { "content-length": 10 }).write("01234", () => reset(request));
      };
      const { copied, failures, ready_to_cut_over } = await migrate(worker);
      assert.deepEqual(
        [copied, failures, ready_to_cut_over],
        [2, [{ key: "corrupt.jpg", reason: "Its bytes do not match the MD5 in its ETag." }], false],
      );
      assert.deepEqual([await main.keys(), `${await main.bytes("cut.jpg")}`], [["cut.jpg", "kms.jpg"], "0123456789"]);
    });

    test("COPY_ON_READ copies a small object with one read, and browsers' caches survive", async (t) => {
      const variables = { COPY_ON_READ: true, CACHE_FALLBACK: true, MAIN_MISS_TTL: 600 };
      const { worker, main } = await setUp(t, variables, { ...engines, probe: true });
      readonly.put("styles.css", sources.get("styles.css"), { ...described, etag: '"e1"' });
      assert.equal((await worker.head("/styles.css")).status, 200);
      await worker.untilIdle();
      assert.deepEqual(await main.keys(), []);
      assert.deepEqual((await worker.get("/styles.css")).bytes, sources.get("styles.css"));
      await untilInMain(worker, "/styles.css");
      assert.equal(readonly.requests.filter(({ method }) => method === "GET").length, 1);
      const { headers, bytes } = await worker.get("/styles.css");
      assert.deepEqual(
        [bytes, headers.etag, headers["last-modified"]],
        [sources.get("styles.css"), '"e1"', lastModified],
      );
      assert.deepEqual(
        Object.keys(headers).filter((name) => name.startsWith("x-amz-")),
        ["x-amz-meta-author"],
      );
      assert.equal(headers["cache-control"], "max-age=0");
      assert.equal((await worker.get("/styles.css", { "if-none-match": '"e1"' })).status, 304);
      assert.equal((await worker.get("/styles.css", { range: "bytes=1-", "if-range": '"e1"' })).status, 206);
    });

    test("COPY_ON_READ never replaces an upload that overtakes it", async (t) => {
      const { worker, main } = await setUp(t, { COPY_ON_READ: true }, { ...engines, probe: true });
      readonly.put("a.jpg", "older");
      readonly.always = (request, response) => main.put("a.jpg", "newer").then(() => readonly.serve(request, response));
      assert.equal((await worker.get("/a.jpg")).text, "older");
      await worker.untilIdle();
      assert.deepEqual([`${await main.bytes("a.jpg")}`, worker.logs], ["newer", []]);
    });

    test("COPY_ON_READ queues large objects and ranges, or logs that it cannot", async (t) => {
      const { worker, main } = await setUp(t, { COPY_ON_READ: true });
      const { worker: queueless } = await setUp(t, { COPY_ON_READ: true }, { r2Buckets: ["MEDIA"] });
      for (const [key, headers] of [
        ["whole.mp4", {}],
        ["ranged.mp4", { range: "bytes=0-1" }],
      ]) {
        readonly.put(key, sources.get("film.mp4"));
        await queueless.get(`/${key}`, headers);
        await eventually(() => assert.match(queueless.logs.join(), RegExp(`${key}.*COPY_QUEUE`)));
        await worker.get(`/${key}`, headers);
        await untilInMain(worker, `/${key}`);
        assert.ok((await main.bytes(key)).equals(sources.get("film.mp4")));
      }
    });
  });
}
