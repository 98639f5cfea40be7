// MinIO and Garage themselves. Azure, as Azurite emulates it.
// Google and Object Lock, as buckets that enforce their rules imitate them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { test } from "node:test";
import { startAzurite } from "./support/azurite.js";
import { send } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { startGarage } from "./support/garage.js";
import { admin, ADMIN_TOKEN, engines, migrate } from "./support/migration.js";
import { startMinio } from "./support/minio.js";
import { startRelay } from "./support/relay.js";
import { s3Error } from "./support/scripted-bucket.js";
import { credentials, signedBucket, startSeaweed } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const common = {
  READONLY_BUCKET_URL: readonly.url,
  ACCESS: "public",
  ADMIN_TOKEN,
  S3_BUCKET_NAME: "fork",
  CLIENT_KEYS: [app],
};
const multipart = { etag: `"${"1".repeat(32)}-2"` };

for (const [name, start] of Object.entries({ MinIO: startMinio, Garage: startGarage })) {
  test(`${name} is listed, takes uploads and deletes, and is migrated`, async (t) => {
    const server = await start({ closed: ["new", "old"] });
    t.after(server.stop);
    const [target, source] = ["new", "old"].map(server.bucket);
    const objects = { "a b+é.txt": "1", "gone.txt": "2", "photos-2024/a": "3", "photos.zip": "4", "photos/a": "5" };
    for (const [key, bytes] of Object.entries(objects)) await source.put(key, bytes);
    const variables = {
      ...common,
      ...signedBucket("MAIN", target.url, server.credentials.writer),
      ...signedBucket("READONLY", source.url, server.credentials.reader),
    };
    const worker = await workerFor(t, variables, engines);
    // Garage ignores If-None-Match on a write.
    assert.equal((await admin(worker, "check")).ok, name === "MinIO");
    if (name === "Garage") await worker.redeploy({ ...variables, ALLOW_COPY_RACE: true });

    const s3 = commands(worker.url);
    const large = randomBytes((5 << 20) + 7);
    await s3.PutObject({ Key: "streamed", Body: Readable.from([large]), ContentLength: large.length });
    const upload = { Key: "parts", UploadId: (await s3.CreateMultipartUpload({ Key: "parts" })).UploadId };
    const { ETag } = await s3.UploadPart({ ...upload, PartNumber: 1, Body: large });
    await s3.CompleteMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
    await s3.DeleteObject({ Key: "gone.txt" });
    // With MIGRATION bound, each key costs two of the Free plan's subrequests.
    const absent = Array.from({ length: 20 }, (_, number) => ({ Key: `absent/${number}` }));
    assert.equal((await s3.DeleteObjects({ Delete: { Objects: absent } })).Deleted.length, 20);
    const expected = ["a b+é.txt", "parts", "photos-2024/a", "photos.zip", "photos/a", "streamed"];
    const listed = [];
    for (let page = {}; page.IsTruncated !== false;) {
      page = await s3.ListObjectsV2({ MaxKeys: 1, ContinuationToken: page.NextContinuationToken });
      listed.push(...(page.Contents ?? []).map(({ Key }) => Key));
    }
    assert.deepEqual(listed, expected);

    assert.match((await migrate(worker)).verdict, /^Ready/);
    assert.deepEqual((await target.keys()).filter((key) => !key.startsWith(".fallback/")).sort(), expected);
    for (const key of ["parts", "streamed"]) {
      assert.ok(Buffer.from(await (await target.fetch(key)).arrayBuffer()).equals(large), key);
    }
  });
}

test("Azure with a SAS token is read, listed and migrated", async (t) => {
  const azure = await startAzurite(t);
  const film = randomBytes(33 << 20);
  await azure.put("a b+é.txt", "text", { "x-ms-blob-content-type": "text/plain", "x-ms-meta-author": "design" });
  await azure.put("video/film.mp4", film);
  for (let index = 100; index < 170; index++) await azure.put(`many/${index}`, `${index}`);
  const worker = await workerFor(
    t,
    { ...common, MAIN_BUCKET_URL: "r2://MEDIA", READONLY_BUCKET_URL: azure.url },
    engines,
  );
  const s3 = commands(worker.url);

  assert.ok((await worker.get("/video/film.mp4", { range: "bytes=-9" })).bytes.subarray(-9).equals(film.subarray(-9)));
  assert.deepEqual([(await worker.get("/absent")).status, (await worker.head("/absent")).status], [404, 404]);
  const root = await s3.ListObjectsV2({ Delimiter: "/" });
  assert.deepEqual(
    [root.Contents[0].Key, ...root.CommonPrefixes.map(({ Prefix }) => Prefix)],
    ["a b+é.txt", "many/", "video/"],
  );
  assert.equal((await s3.ListObjectsV2({ StartAfter: "many/160", MaxKeys: 1 })).Contents[0].Key, "many/161");
  assert.equal((await admin(worker, "check")).ok, true);

  const { copied, verdict } = await migrate(worker);
  assert.deepEqual([copied, verdict.slice(0, 5)], [72, "Ready"]);
  const { headers } = await worker.get("/a%20b%2B%C3%A9.txt");
  assert.deepEqual(
    [headers["x-served-from"], headers["content-type"], headers["x-amz-meta-author"]],
    ["main", "text/plain", "design"],
  );
  await azure.put("many/100", "changed");
  assert.deepEqual([(await migrate(worker)).copied, (await worker.get("/many/100")).text], [1, "changed"]);

  const forged = await workerFor(t, { MAIN_BUCKET_URL: azure.url.replace("sig=", "sig=A"), ACCESS: "public" });
  assert.equal((await forged.get("/many/100")).status, 502);
});

test("Google as main takes copies and conditional writes in its own dialect", async (t) => {
  const credential = { accessKeyId: "GOOG1", secretAccessKey: "secret" };
  main.vendor = "google";
  main.addCredential(credential);
  const outboundService = async (request) => {
    const { origin, pathname, search } = new URL(
      request.url.replace("https://storage.googleapis.com", new URL(main.url).origin),
    );
    const body = Buffer.from(await request.arrayBuffer());
    const { status, headers, bytes } = await send(origin, pathname + search, {
      method: request.method,
      headers: { ...Object.fromEntries(request.headers), host: "storage.googleapis.com" },
      body,
    });
    return new Response(bytes.length > 0 ? bytes : null, { status, headers });
  };
  const google = signedBucket("MAIN", "https://storage.googleapis.com/main", credential);
  const worker = await workerFor(t, { ...common, ...google }, { ...engines, outboundService });
  for (const bytes of ["first", "later"]) {
    readonly.put("a.txt", bytes, { "x-amz-meta-author": "design" });
    assert.match((await migrate(worker, {}, 15)).verdict, /^Ready/);
    assert.equal(`${main.objects.get("a.txt").bytes}`, bytes);
    // Google has now had its second since the copy was written.
    main.writtenAt.delete("a.txt");
  }
  const s3 = commands(worker.url);
  assert.deepEqual((await s3.HeadObject({ Key: "a.txt" })).Metadata, { author: "design" });
  await s3.PutObject({ Key: "a.txt", Body: "own", IfMatch: main.objects.get("a.txt").headers.etag });
  assert.equal((await worker.get("/a.txt")).text, "own");
});

test("a main under Object Lock gets a checksum with every PUT", async (t) => {
  const seaweed = await startSeaweed({ closed: ["locked"] });
  t.after(seaweed.stop);
  const refused = [];
  const relay = await startRelay(t, seaweed.url, (request, response) => {
    const hasChecksum = Object.keys(request.headers).some((name) =>
      /^(content-md5|x-amz-checksum-(crc|sha)|x-amz-trailer)/.test(name),
    );
    if (request.method !== "PUT" || hasChecksum) return false;
    refused.push(request.url);
    s3Error(400, "InvalidRequest")(request, response);
    return true;
  });
  const worker = await workerFor(
    t,
    { ...common, ...signedBucket("MAIN", `${relay.url}/locked`, credentials.writer) },
    engines,
  );
  const objects = { small: randomBytes(9), medium: randomBytes((5 << 20) + 7), large: randomBytes(33 << 20) };
  for (const [key, bytes] of Object.entries(objects)) readonly.put(key, bytes, multipart);
  assert.match((await migrate(worker)).verdict, /^Ready/);
  const s3 = commands(worker.url);
  await s3.PutObject({ Key: "streamed", Body: Readable.from([objects.medium]), ContentLength: objects.medium.length });
  await s3.DeleteObject({ Key: "small" });
  for (const [key, bytes] of Object.entries({
    medium: objects.medium,
    large: objects.large,
    streamed: objects.medium,
  })) {
    const stored = await seaweed.bucket("locked").fetch(key);
    assert.ok(Buffer.from(await stored.arrayBuffer()).equals(bytes), key);
  }
  const others = refused.filter((url) => !/^\/locked\/\.fallback\/staging\/bare-\d+-probe$/.test(url));
  assert.ok(refused.length > 0);
  assert.deepEqual(others, [], "only the question whether it demands one");
});

// A server that is written in Go would store `Pragma: no-cache` as a `Cache-Control`.
test("an upload reaches S3 with its own Cache-Control, or with none", async (t) => {
  const worker = await workerFor(t, { ...common, ...signedBucket("MAIN", main.url, credentials.writer) });
  for (const CacheControl of [undefined, "max-age=60"]) {
    await commands(worker.url).PutObject({ Key: "a.txt", Body: "own", CacheControl });
    const { headers } = main.requests.findLast(({ method, url }) => method === "PUT" && url === "/main/a.txt");
    assert.deepEqual([headers["cache-control"], headers.pragma], [CacheControl, undefined]);
  }
});
