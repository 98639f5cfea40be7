// "Ready to cut over" as grounds for deleting the old bucket, and the other ways in which an object could be lost.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";

import { after, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync, gzipSync } from "node:zlib";
import { eventually } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, engines, migrate, report } from "./support/migration.js";
import { boto3 } from "./support/python.js";
import { s3Error } from "./support/scripted-bucket.js";
import { credentials, signedBucket, startSeaweed } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const seaweed = await startSeaweed({ closed: ["old", "new"] });
after(seaweed.stop);
const { readonly, archive, urls } = await scriptedBuckets("readonly", "archive");
const scripted = { READONLY_BUCKET_URL: urls.READONLY_BUCKET_URL };
const endpoint = { S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app] };
const multipart = { etag: `"${"1".repeat(32)}-2"` };
let folders = 0;

for (const kind of ["SeaweedFS", "R2"]) {
  /** A Worker over two empty folders, or over the scripted bucket, and a view of each from outside. */
  async function setUp(t, settings = {}, options = engines) {
    const folder = `run-${++folders}/`;
    const variables = {
      ...(kind === "R2"
        ? { MAIN_BUCKET_URL: "r2://MEDIA" }
        : signedBucket("MAIN", seaweed.bucket("new").url, credentials.writer)),
      ...(settings.READONLY_BUCKET_URL
        ? {}
        : { ...signedBucket("READONLY", seaweed.bucket("old").url, credentials.reader), READONLY_PREFIX: folder }),
      ...{ MAIN_PREFIX: folder, ACCESS: "public", ADMIN_TOKEN, ...settings },
    };
    const worker = await workerFor(t, variables, options);
    const view = (bucket) => ({
      put: (key, ...rest) => bucket().put(folder + key, ...rest),
      fetch: (key, init) => bucket().fetch(folder + key, init),
      text: async (key) => (await bucket().fetch(folder + key)).text(),
    });
    const main = view(() => (kind === "R2" ? worker.r2("MEDIA") : seaweed.bucket("new")));
    const outcome = async (options) => [(await migrate(worker, options)).ready_to_cut_over, ...(await report(worker))];
    return { worker, main, old: view(() => seaweed.bucket("old")), outcome, s3: commands(worker.url) };
  }

  /** Writes other bytes to main as a careful tool does: with the metadata that the object had. */
  async function edit(main, key, bytes) {
    const metadata = [...(await main.fetch(key)).headers].filter(([name]) => name.startsWith("x-amz-meta-"));
    assert.ok(metadata.length > 0);
    await main.put(key, bytes, Object.fromEntries(metadata));
  }

  describe(`into ${kind}`, () => {
    test("every key is identical in main or has a kind, and only some kinds are ready", async (t) => {
      const { main, old, outcome, s3 } = await setUp(t, endpoint);
      await main.put("older", "left by another tool");
      for (const key of ["changed", "older", "empty", "newer", "gone", "orphan", "same"]) await old.put(key, "first");
      await s3.DeleteObject({ Key: "gone" });
      // Real time must pass. Dates have whole seconds, and the next writes must be provably newer than those above.
      await sleep(3000);
      for (const [key, bytes] of Object.entries({ empty: "", newer: "upload", same: "first" }))
        await main.put(key, bytes);
      const named = ["superseded newer", "deleted gone"];
      assert.deepEqual(await outcome(), [false, "conflict empty", "conflict older", ...named]);

      await old.put("changed", "later");
      await old.fetch("orphan", { method: "DELETE" });
      assert.ok((await outcome({ dry_run: true })).includes("outdated changed"));
      const accepted = await outcome({ accept: ["conflict"] });
      assert.deepEqual(accepted, [true, "conflict empty", "conflict older", "orphaned orphan", ...named]);
      assert.deepEqual(await Promise.all(["changed", "older", "newer"].map(main.text)), [
        "later",
        "left by another tool",
        "upload",
      ]);
    });

    test("a key that is listed and cannot be read or named is unreachable, and no older copy stands in", async (t) => {
      const { main, outcome } = await setUp(t, { ...urls, FALLBACKS: "READONLY, ARCHIVE" });
      for (const key of ["denied", "absent", "./up/a.jpg"]) readonly.put(key, "current");
      for (const key of ["denied", "absent"]) archive.put(key, "ancient");
      const refusals = { denied: s3Error(403, "AccessDenied"), absent: s3Error(404, "NoSuchKey") };
      readonly.always = (request, response) =>
        (refusals[request.url.split("/").at(-1)] ?? readonly.serve)(request, response);
      assert.deepEqual(await outcome(), [false, "unreachable ./up/a.jpg", "unreachable absent", "unreachable denied"]);
      assert.deepEqual([(await main.fetch("denied")).status, (await main.fetch("absent")).status], [404, 404]);
    });

    test("an edited copy loses its source's ETag, and is never replaced", async (t) => {
      const { worker, main, outcome } = await setUp(t, scripted);
      const sizes = { md5: 9, small: 9, medium: 5 << 20, large: 33 << 20 };
      const fill = () => {
        for (const [key, size] of Object.entries(sizes)) {
          const etag = `"${randomBytes(16).toString("hex")}-2"`;
          for (const name of [key, `${key}-edited`])
            readonly.put(name, randomBytes(size), key === "md5" ? {} : { etag });
        }
      };
      fill();
      assert.deepEqual(await outcome(), [true]);
      for (const [key, size] of Object.entries(sizes)) {
        const ask = (headers) => worker.get(`/${key}-edited`, headers).then(({ status }) => status);
        const { etag } = readonly.objects.get(`${key}-edited`).headers;
        assert.equal(await ask({ "if-none-match": etag }), 304);
        await edit(main, `${key}-edited`, Buffer.alloc(size, "e"));
        assert.deepEqual(
          [await ask({ "if-none-match": etag }), await ask({ range: "bytes=1-", "if-range": etag })],
          [200, 200],
        );
      }
      fill();
      await outcome();
      for (const key of Object.keys(sizes)) {
        assert.ok((await worker.get(`/${key}`)).bytes.equals(readonly.objects.get(key).bytes), key);
        assert.equal((await worker.get(`/${key}-edited`, { range: "bytes=0-2" })).text, "eee");
      }
    });

    test("untidy objects are copied by every path, and named if main loses a header", async (t) => {
      const { worker, outcome, s3 } = await setUp(t, { ...scripted, ...endpoint, COPY_ON_READ: true });
      const packed = gzipSync("body {}".repeat(99));
      const untidy = {
        expires: { expires: "7d" },
        redirect: { "x-amz-website-redirect-location": "/new" },
        tagged: { "x-amz-tagging-count": "2" },
        wordy: { "x-amz-meta-notes": "n".repeat(2000) },
      };
      for (const folder of ["backfill", "read", "source"]) {
        for (const [key, headers] of Object.entries(untidy)) readonly.put(`${folder}/${key}`, "bytes", headers);
        readonly.put(`${folder}/packed`, packed, { "content-encoding": "gzip" });
      }
      readonly.always = (request, response) =>
        request.url.endsWith("/packed") && !/gzip/.test(request.headers["accept-encoding"])
          ? response.writeHead(200).end(gunzipSync(packed))
          : readonly.serve(request, response);
      for (const key of [...Object.keys(untidy), "packed"]) {
        await s3.CopyObject({ Key: `twin/${key}`, CopySource: `fork/source/${key}` });
        await worker.get(`/read/${key}`);
        await eventually(async () =>
          assert.equal((await worker.head(`/read/${key}`)).headers["x-served-from"], "main"),
        );
      }
      const [isReady, ...named] = await outcome();
      for (const folder of ["backfill", "read"]) {
        for (const [key, headers] of Object.entries(untidy)) {
          const copy = await s3.HeadObject({ Key: `${folder}/${key}` });
          const kept = [copy.ExpiresString, copy.WebsiteRedirectLocation, copy.Metadata.notes].includes(
            Object.values(headers)[0],
          );
          assert.equal(named.includes(`altered ${folder}/${key}`), !kept, `${folder}/${key} in ${named}`);
        }
      }
      for (const folder of ["backfill", "read", "twin"])
        assert.deepEqual((await worker.get(`/${folder}/packed`)).bytes, packed);
      assert.ok(isReady && named.includes("altered read/tagged"));
    });

    test("a download that is pinned with If-Match outlasts the copy that it sets off", async (t) => {
      const { worker } = await setUp(t, { ...scripted, ...endpoint, COPY_ON_READ: true });
      readonly.put("film", "0123456789", multipart);
      await worker.get("/film");
      await eventually(async () => assert.equal((await worker.head("/film")).headers["x-served-from"], "main"));
      const part = `s3.get_object(Bucket="fork", Key="film", Range="bytes=5-", IfMatch='${multipart.etag}')`;
      const seen = await boto3(
        worker.url,
        app,
        `part = ${part}\nprint(json.dumps([part["Body"].read().decode(), part["ETag"]]))`,
      );
      assert.deepEqual(seen, ["56789", multipart.etag]);
    });

    test("a run finishes under the queue's default consumer settings", async (t) => {
      const defaults = {
        ...engines,
        queueConsumers: { copies: { maxBatchSize: 10, maxRetries: 3, maxBatchTimeout: 0 } },
      };
      const { worker } = await setUp(t, scripted, defaults);
      for (let index = 0; index < 200; index++) readonly.put(`${index}.jpg`, "bytes");
      assert.equal((await migrate(worker, {}, 50)).copied, 200);
    });
  });
}

test("one bucket under two host names or two bindings is never written", async (t) => {
  const old = seaweed.bucket("old");
  const twoHosts = {
    ...signedBucket("MAIN", old.url.replace("127.0.0.1", "localhost"), credentials.writer),
    ...signedBucket("READONLY", old.url, credentials.reader),
  };
  for (const buckets of [twoHosts, { MAIN_BUCKET_URL: "r2://MEDIA", READONLY_BUCKET_URL: "r2://TWIN" }]) {
    const options = { ...engines, r2Buckets: { MEDIA: "one", TWIN: "one" } };
    const worker = await workerFor(t, { ...buckets, ...endpoint, ACCESS: "public", ADMIN_TOKEN }, options);
    await (buckets === twoHosts ? old : worker.r2("TWIN")).put("precious", "the only copy");
    await assert.rejects(
      commands(worker.url).DeleteObject({ Key: "precious" }),
      /MAIN and READONLY are the same storage/,
    );
    assert.equal((await worker.get("/precious")).text, "the only copy");
    assert.equal((await admin(worker, "check")).ok, false);
    assert.match((await migrate(worker)).verdict, /same storage/);
  }
});

test("a copy is never shown to a host that cannot see its source", async (t) => {
  const ROUTES = [{ host: "b.example", buckets: "MAIN, ARCHIVE" }];
  const worker = await workerFor(
    t,
    { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", COPY_ON_READ: true, ROUTES },
    engines,
  );
  readonly.put("doc", "for host A");
  assert.equal((await worker.get("/doc", { host: "a.example" })).status, 200);
  await eventually(() => assert.match(worker.logs.join(), /Route 1 reads the same main bucket/));
  assert.equal((await worker.get("/doc", { host: "b.example" })).status, 404);
});

test("the cut-over forgets main's misses, and a delete after it survives the way back", async (t) => {
  const variables = { ...scripted, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", ADMIN_TOKEN, MAIN_MISS_TTL: 600 };
  const worker = await workerFor(t, variables, engines);
  readonly.put("doc", "borrowed");
  await worker.get("/doc");
  await migrate(worker);
  assert.equal((await worker.get("/doc")).headers["x-served-from"], "fallback", "the miss is remembered");
  await worker.redeploy({ ...variables, SKIP_FALLBACK: true });
  assert.equal((await worker.get("/doc")).text, "borrowed");
  await worker.redeploy({ ...variables, ...endpoint, SKIP_FALLBACK: true });
  await commands(worker.url).DeleteObject({ Key: "doc" });
  await worker.redeploy({ ...variables, ...endpoint });
  assert.equal((await worker.get("/doc")).status, 404);
});
