// The rules of hosted providers that local servers do not have.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { eventually, pathOf } from "./support/client.js";
import { credentials, signedBucket } from "./support/credentials.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, control, engines, migrate, report } from "./support/migration.js";
import { copiedOnRead } from "./support/operator.js";
import { lastModified, s3Error } from "./support/scripted-bucket.js";
import { allowing } from "./support/vendor/policy.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const settings = {
  ...signedBucket("MAIN", main.url, credentials.writer),
  ...signedBucket("READONLY", readonly.url, credentials.reader),
  ACCESS: "public",
  ADMIN_TOKEN,
  S3_BUCKET_NAME: "fork",
  CLIENT_KEYS: [app],
};
const copying = { ...settings, COPY_ON_READ: true };

test("every write signs the Content-MD5 and the Content-Type that it sends", async (t) => {
  const worker = await workerFor(t, settings);
  const s3 = commands(worker.url);
  await s3.PutObject({ Key: "a", Body: "1", ContentType: "text/plain", ContentMD5: "xMpCOKC5I4INzFCab3WEmw==" });
  await s3.PutObjectTagging({ Key: "a", Tagging: { TagSet: [{ Key: "k", Value: "v" }] } });
  const { UploadId } = await s3.CreateMultipartUpload({ Key: "b", ContentType: "text/plain" });
  const { ETag } = await s3.UploadPart({ Key: "b", UploadId, PartNumber: 1, Body: "2" });
  await s3.CompleteMultipartUpload({ Key: "b", UploadId, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  await s3.DeleteObject({ Key: "a" });
  assert.equal((await admin(worker, "check")).buckets[0].verified, true);
  for (const name of ["content-md5", "content-type"]) {
    const sent = main.requests.filter(({ headers }) => name in headers);
    assert.ok(sent.length > 0 && sent.every(({ headers }) => headers.authorization.includes(name)), name);
  }
});

test("fresh isolates that upload at one moment keep within R2's one write a second for each name", async (t) => {
  main.vendor = "r2";
  readonly.put("old", "1");
  const worker = await workerFor(t, copying, { twoIsolates: true });
  const input = { Body: "1", Tagging: "k=v", IfNoneMatch: "*", Metadata: { odd_name: "1" } };
  const uploads = [worker, worker.other].flatMap(({ url }, isolate) =>
    [0, 1, 2].map((number) => commands(url).PutObject({ Key: `${isolate}-${number}`, ...input })),
  );
  await Promise.all(uploads);
  for (const isolate of [worker, worker.other, worker]) assert.equal((await admin(isolate, "check")).ok, true);
});

test("a copy whose completion meets a 409 starts its upload again", async (t) => {
  const film = randomBytes(33 << 20);
  readonly.put("film.mp4", film, { etag: `"${"1".repeat(32)}-2"` });
  let raced;
  main.always = (request, response) => {
    const id = new URLSearchParams(request.url.split("?")[1]).get("uploadId");
    if (request.method !== "POST" || !id || !request.url.includes("film.mp4")) return main.serve(request, response);
    // AWS never completes an upload that has lost such a race.
    raced ??= id;
    return (id === raced ? s3Error(409, "ConditionalRequestConflict") : main.serve)(request, response);
  };
  const worker = await workerFor(t, settings, engines);
  assert.match((await migrate(worker, {}, 40)).verdict, /^Ready/);
  assert.ok(raced && main.find("film.mp4").bytes.equals(film));
  assert.equal(main.uploads.size, 0);
});

test("a delete marker of a versioned main hides the fallback's object", async (t) => {
  main.isVersioned = true;
  readonly.put("a", "old");
  main.put("a", "new");
  main.delete("a");
  assert.equal((await (await workerFor(t, settings)).get("/a")).status, 404);
});

test("check warns that copies lose the tags which the credential may not read", async (t) => {
  readonly.put("a", "1", { "x-amz-tagging": "k=v" });
  const worker = await workerFor(t, copying);
  assert.equal((await admin(worker, "check")).buckets[1].status, "ok");
  readonly.policies.reader = allowing(["s3:GetObject", "s3:ListBucket"]);
  const { ok, buckets } = await admin(worker, "check");
  assert.deepEqual([ok, buckets[1].status], [true, "warning"]);
  assert.match(buckets[1].mend, /READONLY_ACCESS_KEY_ID s3:GetObjectTagging/);
});

test("a file name in Latin-1 is reported as altered, and one in UTF-8 is kept", async (t) => {
  const disposition = 'attachment; filename="Größe.pdf"';
  // Node sends each character of a header as one byte.
  readonly.put("latin.pdf", "1", { "content-disposition": disposition });
  readonly.put("utf.pdf", "1", { "x-amz-meta-name": Buffer.from("Größe").toString("latin1") });
  const worker = await workerFor(t, settings, engines);
  await migrate(worker);
  assert.deepEqual(await report(worker), ["altered latin.pdf"]);
});

const composed = "résumé/café.jpg".normalize("NFC");
const spellings = { composed, decomposed: composed.normalize("NFD"), mixed: `résumé/${"café.jpg".normalize("NFD")}` };
for (const [name, copied] of Object.entries(spellings)) {
  test(`where main folds spellings, a copy of the ${name} one is not served for the others`, async (t) => {
    main.vendor = "r2";
    for (const [name, key] of Object.entries(spellings)) readonly.put(key, name);
    const worker = await workerFor(t, copying, engines);
    await copiedOnRead(worker, copied);
    for (const [name, key] of [...Object.entries(spellings), ...Object.entries(spellings)]) {
      assert.equal((await worker.get(pathOf(key))).text, name);
      assert.equal(await (await commands(worker.url).GetObject({ Key: key })).Body.transformToString(), name);
    }
    assert.doesNotMatch((await migrate(worker)).verdict, /^Ready/);
    const others = Object.values(spellings).filter((key) => key !== copied);
    assert.deepEqual((await report(worker)).map((line) => line.split(" ")[1]).sort(), others.sort());
  });
}

test("a copy that somebody has given the other spelling is served, where main keeps the two apart", async (t) => {
  readonly.put(spellings.decomposed, "bytes");
  const worker = await workerFor(t, copying);
  await copiedOnRead(worker, spellings.decomposed);
  const { bytes, headers } = main.find(spellings.decomposed);
  main.put(composed, bytes, headers);
  assert.equal((await worker.get(pathOf(composed))).text, "bytes");
  main.delete(spellings.decomposed);
  assert.equal((await worker.get(pathOf(composed))).text, "bytes");
});

test("a rename to the other spelling does not destroy the file, where main folds them", async (t) => {
  main.vendor = "r2";
  readonly.put(spellings.decomposed, "bytes");
  const worker = await workerFor(t, settings);
  const s3 = commands(worker.url);
  await s3.CopyObject({ Key: composed, CopySource: `fork${pathOf(spellings.decomposed)}` });
  await assert.rejects(s3.DeleteObject({ Key: spellings.decomposed }), /another Unicode spelling/);
  assert.equal((await worker.get(pathOf(composed))).text, "bytes");
  await s3.DeleteObject({ Key: composed });
  assert.equal((await worker.get(pathOf(composed))).status, 404);
});

test("a mirror that folds spellings keeps the first, and names the second as a conflict", async (t) => {
  readonly.vendor = "r2";
  const mirror = { MIRROR_WRITES_TO: "OLD", ...signedBucket("OLD", readonly.url, credentials.writer) };
  const worker = await workerFor(t, { ...settings, ...mirror }, engines);
  const s3 = commands(worker.url);
  const settled = () => eventually(async () => assert.equal((await control(worker)).mirror.waiting, 0), 30);
  await s3.PutObject({ Key: composed, Body: "one" }).then(settled);
  await s3.PutObject({ Key: spellings.decomposed, Body: "two" }).then(settled);
  assert.match((await control(worker)).mirror.conflicts[0], /another Unicode spelling/);
  await s3.DeleteObject({ Key: spellings.decomposed }).then(settled);
  assert.equal(`${readonly.find(composed).bytes}`, "one");
});

test("a copy keeps its source's date for an SDK", async (t) => {
  readonly.put("a", "1");
  const worker = await workerFor(t, copying);
  await copiedOnRead(worker, "a");
  const s3 = commands(worker.url);
  for (const command of ["HeadObject", "GetObject"]) {
    assert.equal((await s3[command]({ Key: "a" })).LastModified.toUTCString(), lastModified);
  }
  const attributes = await s3.GetObjectAttributes({ Key: "a", ObjectAttributes: ["ETag"] });
  assert.equal(attributes.LastModified.toUTCString(), lastModified);
});

test("aws-chunked is dropped from a stored Content-Encoding, and the bytes stay", async (t) => {
  const stored = {
    a: ["aws-chunked"],
    b: ["aws-chunked,identity", "identity"],
    c: ["identity, AWS-Chunked", "identity"],
  };
  const worker = await workerFor(t, copying);
  for (const [key, [encoding, expected]] of Object.entries(stored)) {
    readonly.put(key, "5\r\nbytes", { "content-encoding": encoding });
    const { text, headers } = await worker.get(`/${key}`);
    assert.deepEqual([text, headers["content-encoding"]], ["5\r\nbytes", expected]);
    await copiedOnRead(worker, key);
    const put = main.requests.find(({ method, url }) => method === "PUT" && url === `/main/${key}`);
    assert.deepEqual([`${main.find(key).bytes}`, put.headers["content-encoding"]], ["5\r\nbytes", expected]);
  }
});
