import assert from "node:assert/strict";
import { createHash, createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { Readable } from "node:stream";
import { describe, test } from "node:test";
import { crc32, gzipSync } from "node:zlib";
import * as sdk from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { AwsV4Signer } from "aws4fetch";
import { eventually } from "./support/client.js";
import { awkwardKeys } from "./support/conformance.js";
import { app, clientOf, commands, forks, narrow, viewer } from "./support/endpoint.js";

const ROUTES = [{ prefix: "invoices/", buckets: ["MAIN"] }];
const { production, kinds } = await forks(
  { ROUTES, MAIN_MISS_TTL: 600, MAIN_EDGE_TTL: 600, CORS_ORIGINS: "*" },
  { probe: true },
);
const borrowed = [
  "only.txt",
  "doomed.txt",
  "held.txt",
  "invoices/1.pdf",
  "list/a.txt",
  "list/a/b",
  "list/both",
  "list/gone/1",
  "list/gone/2",
  "list/é",
  "nested/a",
  "nested/a/1",
  "nested/a/2",
  "nested/a.txt",
];
for (const key of borrowed)
  await production.put(key, "production's", { "content-type": "text/plain", "x-amz-meta-by": "production" });
const sha256 = (data) => createHash("sha256").update(data).digest("hex");

for (const [kind, worker, main] of kinds) {
  const as = (key) => commands(worker.url, key);
  const s3 = as(app);
  const text = async (Key) => (await s3.GetObject({ Key })).Body.transformToString();
  const refused = (promise, name) => assert.rejects(promise, { name });

  /** A request that no SDK would send. */
  async function sign(method, path, headers = {}, host = new URL(worker.url).host) {
    const signer = new AwsV4Signer({
      method,
      url: `http://${host}${path}`,
      headers,
      accessKeyId: app.id,
      secretAccessKey: app.secret,
      service: "s3",
      region: "us-east-1",
    });
    return { signer, headers: { ...Object.fromEntries((await signer.sign()).headers), host } };
  }
  async function raw(method, path, headers, body, host) {
    const reply = await worker.send(path, { method, headers: (await sign(method, path, headers, host)).headers, body });
    return { ...reply, code: /<Code>(\w+)/.exec(reply.text)?.[1] };
  }

  describe(`over ${kind}`, () => {
    test("the application reads production's files, and its writes go to main alone", async () => {
      assert.deepEqual(
        [await text("only.txt"), (await s3.HeadObject({ Key: "only.txt" })).Metadata],
        ["production's", { by: "production" }],
      );
      await refused(text("invoices/1.pdf"), "NoSuchKey");
      const beyond = await raw("GET", "/fork/only.txt", { range: "bytes=99-" });
      assert.deepEqual([beyond.code, beyond.headers["content-range"]], ["InvalidRange", "bytes */12"]);
      assert.ok(beyond.text.includes(`<RequestId>${beyond.headers["x-amz-request-id"]}<`));
      await refused(s3.GetObject({ Key: "only.txt", IfMatch: '"other"' }), "PreconditionFailed");
      for (const key of [...awkwardKeys, "folder/"])
        await s3.PutObject({ Key: `own/${key}`, Body: key === "folder/" ? "" : key });
      for (const key of awkwardKeys) assert.equal(await text(`own/${key}`), key);
      assert.equal(await text("own/folder/"), "");
      const stored = {
        ContentType: "text/css",
        ContentEncoding: "gzip",
        CacheControl: "max-age=5",
        Metadata: { a: "b  c" },
      };
      const Body = gzipSync("body {}");
      const { ETag } = await s3.PutObject({ Key: "own.css", Body, ACL: "public-read", ...stored });
      const got = await s3.GetObject({ Key: "own.css" });
      assert.deepEqual([Buffer.from(await got.Body.transformToByteArray()), got.ETag], [Body, ETag]);
      const expected = { ...stored, CacheControl: "max-age=5, no-transform" };
      for (const [name, value] of Object.entries(expected)) assert.deepEqual(got[name], value);
      assert.deepEqual((await production.keys()).sort(), borrowed.toSorted());
    });

    test("the bucket is the first path segment or the host's first label, on public URLs too", async () => {
      for (const [path, host] of [["/fork/only.txt"], ["/only.txt"], ["/only.txt", "fork.example.com"]]) {
        assert.equal((await worker.get(path, host && { host })).text, "production's");
      }
      assert.equal((await raw("PUT", "/hosted.txt", {}, "virtual", "fork.example.com")).status, 200);
      assert.match((await raw("GET", "/?prefix=hosted", {}, undefined, "fork.example.com")).text, /<Key>hosted.txt</);
      await refused(s3.GetObject({ Bucket: "other", Key: "only.txt" }), "NoSuchBucket");
      await s3.HeadBucket();
      assert.deepEqual(
        [(await s3.ListBuckets()).Buckets[0].Name, (await s3.GetBucketLocation()).LocationConstraint],
        ["fork", undefined],
      );
    });

    test("writes and listings need a signature within the key's scope", async () => {
      for (const [method, path] of [
        ["PUT", "/fork/a"],
        ["DELETE", "/only.txt"],
        ["GET", "/fork"],
        ["GET", "/fork/?list-type=2"],
        ["POST", "/fork?delete"],
      ]) {
        const { status, text } = await worker.send(path, { method });
        assert.deepEqual([status, /<Code>AccessDenied</.test(text)], [403, true], path);
      }
      await refused(as(viewer).PutObject({ Key: "a", Body: "" }), "AccessDenied");
      await refused(as(viewer).DeleteObjects({ Delete: { Objects: [{ Key: "only.txt" }] } }), "AccessDenied");
      await refused(as(narrow).PutObject({ Key: "a", Body: "" }), "AccessDenied");
      await refused(as(narrow).ListObjectsV2(), "AccessDenied");
      await refused(as(narrow).CopyObject({ Key: "narrow/a", CopySource: "fork/only.txt" }), "AccessDenied");
      await refused(s3.PutObject({ Key: ".fallback/deleted/only.txt", Body: "" }), "AccessDenied");
      await refused(as({ ...app, secret: "wrong" }).ListObjectsV2(), "SignatureDoesNotMatch");
      const { Deleted, Errors } = await as(narrow).DeleteObjects({
        Delete: { Objects: [{ Key: "narrow/a" }, { Key: "only.txt" }] },
      });
      assert.deepEqual([Deleted.length, Errors[0].Code, await text("only.txt")], [1, "AccessDenied", "production's"]);
    });

    test("a presigned PUT works, from a browser too", async () => {
      const command = new sdk.PutObjectCommand({ Bucket: "fork", Key: "direct.txt", Metadata: { from: "browser" } });
      const url = await getSignedUrl(clientOf(worker.url), command);
      const preflight = await fetch(url, {
        method: "OPTIONS",
        headers: { origin: "https://a.example", "access-control-request-method": "PUT" },
      });
      assert.match(preflight.headers.get("access-control-allow-methods"), /PUT/);
      assert.equal((await fetch(url, { method: "PUT", body: "direct" })).status, 200);
      assert.deepEqual(
        [await text("direct.txt"), (await s3.HeadObject({ Key: "direct.txt" })).Metadata],
        ["direct", { from: "browser" }],
      );
    });

    test("a write evicts the cached object and the remembered miss", async () => {
      const seen = async () => (await worker.get("/cached.txt?v=1")).text;
      for (const Body of ["first", "second"]) {
        await seen();
        await worker.untilIdle();
        await s3.PutObject({ Key: "cached.txt", Body });
        assert.equal(await seen(), Body);
      }
      await eventually(async () => assert.equal((await worker.get("/cached.txt?v=1")).headers["x-cache"], "HIT"));
      await main.put("cached.txt", "behind its back");
      assert.equal(await text("cached.txt"), "behind its back");
      await s3.DeleteObject({ Key: "cached.txt" });
      assert.equal(await seen(), "Not found.\n");
    });

    test("a cache that loses the record of a write does not go back to the older object", async () => {
      await main.put("lost.txt", "older");
      await eventually(async () => assert.equal((await worker.get("/lost.txt")).headers["x-cache"], "HIT"));
      await s3.PutObject({ Key: "lost.txt", Body: "newer" });
      assert.equal((await worker.get("/lost.txt", { "test-cache-losses": 1 })).text, "newer");
    });

    test("a cached copy is hidden by a marker that another location wrote", async () => {
      await main.put("cached-copy", "production's", { "x-amz-meta-fallback-copy": "1" });
      await eventually(async () => assert.equal((await worker.get("/cached-copy")).headers["x-cache"], "HIT"));
      await main.put(".fallback/deleted/cached-copy", "");
      assert.equal((await worker.get("/cached-copy")).status, 404);
    });

    test("a delete hides production's file, until a new upload", async () => {
      await s3.DeleteObject({ Key: "doomed.txt" });
      await refused(text("doomed.txt"), "NoSuchKey");
      assert.equal((await worker.get("/doomed.txt")).status, 404);
      assert.equal((await main.fetch(".fallback/deleted/doomed.txt")).status, 200);
      await s3.PutObject({ Key: "doomed.txt", Body: "again", IfNoneMatch: "*" });
      assert.equal(await text("doomed.txt"), "again");
    });

    test("a copy that lands after a delete stays hidden", async () => {
      await s3.DeleteObject({ Key: "raced/a" });
      await main.put("raced/a", "production's", {
        "x-amz-meta-fallback-copy": "1",
        "x-amz-meta-fallback-etag": '"e1"',
      });
      await refused(text("raced/a"), "NoSuchKey");
      assert.equal((await s3.ListObjectsV2({ Prefix: "raced", Delimiter: "/" })).KeyCount, 0);
      await s3.PutObject({ Key: "raced/a", Body: "new", IfNoneMatch: "*" });
      assert.equal(await text("raced/a"), "new");
    });

    test("conditional writes judge the merged view", async () => {
      const Key = "held.txt";
      await refused(s3.PutObject({ Key, Body: "1", IfNoneMatch: "*" }), "PreconditionFailed");
      await refused(s3.PutObject({ Key, Body: "1", IfMatch: '"other"' }), "PreconditionFailed");
      await refused(s3.PutObject({ Key: "absent", Body: "1", IfMatch: '"other"' }), "NoSuchKey");
      for (const Body of ["over production's", "over main's"]) {
        await s3.PutObject({ Key, Body, IfMatch: (await s3.HeadObject({ Key })).ETag });
        assert.equal(await text(Key), Body);
      }
      const racers = await Promise.allSettled(
        [1, 2, 3, 4].map((number) => s3.PutObject({ Key: "lock", Body: `${number}`, IfNoneMatch: "*" })),
      );
      assert.equal(racers.filter(({ status }) => status === "fulfilled").length, 1);
    });

    test("CopyObject copies a production-only file", async () => {
      await s3.CopyObject({ Key: "copied é.txt", CopySource: "fork/only.txt" });
      await s3.CopyObject({
        Key: "again.txt",
        CopySource: encodeURI("/fork/copied é.txt"),
        MetadataDirective: "REPLACE",
        Metadata: { by: "app" },
      });
      const by = async (Key) => (await s3.HeadObject({ Key })).Metadata.by;
      assert.deepEqual(
        [await text("again.txt"), await by("copied é.txt"), await by("again.txt")],
        ["production's", "production", "app"],
      );
      await refused(s3.CopyObject({ Key: "a", CopySource: "fork/absent" }), "NoSuchKey");
      await refused(s3.CopyObject({ Key: "only.txt", CopySource: "fork/only.txt" }), "InvalidRequest");
      await refused(
        s3.CopyObject({ Key: "a", CopySource: "fork/only.txt", CopySourceIfMatch: '"other"' }),
        "PreconditionFailed",
      );
    });

    test("multipart uploads, with UploadPartCopy and ListParts", async () => {
      const [Key, Body] = ["parts.bin", randomBytes(5 << 20)];
      const { UploadId } = await s3.CreateMultipartUpload({ Key, ContentType: "video/mp4" });
      await s3.UploadPart({ Key, UploadId, PartNumber: 1, Body });
      await s3.UploadPartCopy({
        Key,
        UploadId,
        PartNumber: 2,
        CopySource: "fork/only.txt",
        CopySourceRange: "bytes=0-6",
      });
      const { Parts } = await s3.ListParts({ Key, UploadId });
      assert.deepEqual(
        Parts.map(({ Size }) => Size),
        [5 << 20, 7],
      );
      assert.equal((await s3.ListParts({ Key, UploadId, MaxParts: 1 })).IsTruncated, true);
      assert.deepEqual(
        (await s3.ListMultipartUploads()).Uploads.map((upload) => upload.UploadId),
        [UploadId],
      );
      const complete = (Parts) => s3.CompleteMultipartUpload({ Key, UploadId, MultipartUpload: { Parts } });
      await refused(complete(Parts.toReversed()), "InvalidPartOrder");
      await refused(complete([{ PartNumber: 1, ETag: `"${"0".repeat(32)}"` }]), "InvalidPart");
      await refused(text(Key), "NoSuchKey");
      await complete(Parts);
      const { bytes, headers } = await worker.get(`/${Key}`);
      assert.deepEqual(
        [sha256(bytes), headers["content-type"]],
        [sha256(Buffer.concat([Body, Buffer.from("product")])), "video/mp4"],
      );

      const dropped = await s3.CreateMultipartUpload({ Key });
      await s3.AbortMultipartUpload({ Key, UploadId: dropped.UploadId });
      await refused(s3.UploadPart({ Key, UploadId: dropped.UploadId, PartNumber: 1, Body: "a" }), "NoSuchUpload");
      assert.deepEqual(
        (await main.keys()).filter((key) => /fallback\/(parts|uploads)/.test(key)),
        [],
      );
    });

    test("uploads stream in every framing and checksum, with wasm memory bounded", async () => {
      const Body = randomBytes(24 << 20);
      const before = (await worker.memory()).bytes;
      for (const ChecksumAlgorithm of ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"]) {
        const put = await s3.PutObject({ Key: "summed", Body: ChecksumAlgorithm, ChecksumAlgorithm });
        assert.ok(put[`Checksum${ChecksumAlgorithm}`]);
      }
      await s3.PutObject({ Key: "streamed", Body: Readable.from([Body]), ContentLength: Body.length });
      await new Upload({ client: clientOf(worker.url), params: { Bucket: "fork", Key: "managed", Body } }).done();
      for (const path of ["/streamed", "/managed"]) {
        const { bytes, headers } = await worker.get(path);
        assert.deepEqual([sha256(bytes), headers["content-encoding"]], [sha256(Body), undefined]);
      }
      assert.ok((await worker.memory()).bytes - before < 2 << 20);
    });

    test("signed chunks are verified", async () => {
      for (const [path, isForged, status] of [
        ["/fork/chunked", false, 200],
        ["/fork/forged", true, 403],
      ]) {
        const { signer, headers } = await sign("PUT", path, {
          "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
          "x-amz-decoded-content-length": "10",
        });
        let signature = headers.authorization.slice(-64);
        const key = signer.credentialString
          .split("/")
          .reduce((key, part) => createHmac("sha256", key).update(part).digest(), `AWS4${app.secret}`);
        const body = ["01234", "56789", ""].map((chunk) => {
          const signed = [
            "AWS4-HMAC-SHA256-PAYLOAD",
            signer.datetime,
            signer.credentialString,
            signature,
            sha256(""),
            sha256(chunk),
          ];
          signature = createHmac("sha256", key).update(signed.join("\n")).digest("hex");
          return `${chunk.length};chunk-signature=${signature}\r\n${isForged ? chunk.replace("9", "0") : chunk}\r\n`;
        });
        assert.equal((await worker.send(path, { method: "PUT", headers, body: body.join("") })).status, status);
      }
      assert.equal(await text("chunked"), "0123456789");
      await refused(text("forged"), "NoSuchKey");
    });

    test("a wrong checksum or a cut upload stores nothing", async () => {
      await s3.PutObject({ Key: "kept", Body: "intact" });
      const trailed = (length) => ({
        "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
        "x-amz-decoded-content-length": `${length}`,
        "x-amz-trailer": "x-amz-checksum-crc32",
      });
      const crc = Buffer.from(crc32("abc").toString(16), "hex").toString("base64");
      const md5 = { "content-md5": createHash("md5").update("other").digest("base64") };
      for (const [headers, body, code] of [
        [md5, "abc", "BadDigest"],
        [md5, "", "BadDigest"],
        [md5, randomBytes(3 << 20), "BadDigest"],
        [{ "content-md5": "short" }, "abc", "InvalidDigest"],
        [{ "x-amz-checksum-crc32": crc }, "abd", "BadDigest"],
        [{ "x-amz-content-sha256": sha256("other") }, "abc", "XAmzContentSHA256Mismatch"],
        [trailed(3), `3\r\nabd\r\n0\r\nx-amz-checksum-crc32:${crc}\r\n\r\n`, "BadDigest"],
        [trailed(3), "3\r\nabc\r\n0\r\n\r\n", "BadDigest"],
        [trailed(3), "3\r\nabc\r\n", "IncompleteBody"],
        [trailed(2), `3\r\nabc\r\n0\r\nx-amz-checksum-crc32:${crc}\r\n\r\n`, "IncompleteBody"],
        [trailed(4), `3\r\nabc\r\n0\r\nx-amz-checksum-crc32:${crc}\r\n\r\n`, "IncompleteBody"],
      ]) {
        assert.equal((await raw("PUT", "/fork/kept", headers, body)).code, code, JSON.stringify(headers));
      }
      const headers = { ...(await sign("PUT", "/fork/kept")).headers, "content-length": 1 << 20 };
      const receivedBefore = await worker.requestsReceived();
      const cut = request(`${worker.url}/fork/kept`, { method: "PUT", headers });
      await new Promise((resolve) => cut.write(Buffer.alloc(200_000), resolve));
      await eventually(async () => assert.ok((await worker.requestsReceived()) > receivedBefore));
      await once(cut.destroy(), "error");
      await worker.untilIdle();
      assert.equal(await text("kept"), "intact");
    });

    test("listings are merged in byte order, without markers or emptied folders", async () => {
      for (const Key of ["list/both", "list/a b+c", "list/a-b/c", "list/😀", "list/\uffed"])
        await s3.PutObject({ Key, Body: "own" });
      await s3.DeleteObjects({ Delete: { Objects: [{ Key: "list/gone/1" }, { Key: "list/gone/2" }] } });
      const names = async (input) => {
        const found = [];
        for await (const page of sdk.paginateListObjectsV2(
          { client: clientOf(worker.url), pageSize: 1 },
          { Bucket: "fork", Prefix: "list/", ...input },
        )) {
          found.push(
            ...(page.Contents ?? []).map(({ Key, Size }) => `${Key.slice(5)} ${Size}`),
            ...(page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix.slice(5)),
          );
        }
        return found;
      };
      const last = ["both 3", "é 12", "\uffed 3", "😀 3"];
      assert.deepEqual(await names(), ["a b+c 3", "a-b/c 3", "a.txt 12", "a/b 12", ...last]);
      assert.deepEqual(await names({ Delimiter: "/" }), ["a b+c 3", "a-b/", "a.txt 12", "a/", ...last]);
      const root = await s3.ListObjects({ Delimiter: "/" });
      assert.deepEqual(
        root.CommonPrefixes.filter(({ Prefix }) => /fallback|invoices/.test(Prefix)),
        [],
      );
    });

    test("a name that is both a key and a folder is listed and deleted as both", async () => {
      const listed = async (input) =>
        ((await s3.ListObjectsV2({ Prefix: "nested/", ...input })).Contents ?? []).map(({ Key }) => Key.slice(7));
      const paged = [];
      for (let page; page?.IsTruncated !== false;) {
        page = await s3.ListObjectsV2({
          Prefix: "nested/",
          MaxKeys: 1,
          StartAfter: "nested/a",
          ContinuationToken: page?.NextContinuationToken,
        });
        paged.push(...(page.Contents ?? []).map(({ Key }) => Key.slice(7)));
      }
      assert.deepEqual(
        [await listed(), paged],
        [
          ["a", "a.txt", "a/1", "a/2"],
          ["a.txt", "a/1", "a/2"],
        ],
      );
      await s3.DeleteObjects({ Delete: { Objects: ["a", "a/1"].map((name) => ({ Key: `nested/${name}` })) } });
      await s3.DeleteObject({ Key: "nested/a/" });
      await refused(text("nested/a"), "NoSuchKey");
      assert.deepEqual(
        [await listed(), await listed({ Prefix: "/nested" }), await listed({ Prefix: "nested//" })],
        [["a.txt", "a/2"], [], []],
      );
    });

    test("a presigned URL's x-amz-* parameters count in any case", async () => {
      const put = async (query) => {
        const url = `${worker.url}/fork/by-link.txt?${query}`;
        const credentials = { accessKeyId: app.id, secretAccessKey: app.secret, service: "s3", region: "auto" };
        return (
          await fetch((await new AwsV4Signer({ method: "PUT", url, signQuery: true, ...credentials }).sign()).url, {
            method: "PUT",
          })
        ).status;
      };
      assert.deepEqual(
        [await put("X-Amz-Copy-Source=fork/only.txt"), await put("X-Amz-Object-Lock-Mode=COMPLIANCE")],
        [200, 501],
      );
      assert.equal(await text("by-link.txt"), "production's");
    });

    test("an ACL that is true is accepted, and the one that is read tells who can read", async () => {
      await s3.PutObjectAcl({ Key: "only.txt", ACL: "public-read" });
      await refused(s3.PutObjectAcl({ Key: "only.txt", ACL: "private" }), "AccessControlListNotSupported");
      const { Grants } = await s3.GetObjectAcl({ Key: "only.txt" });
      assert.deepEqual(
        Grants.map(({ Grantee, Permission }) => `${Grantee.Type} ${Permission}`),
        ["CanonicalUser FULL_CONTROL", "Group READ"],
      );
      await refused(s3.GetObjectAcl({ Key: "absent" }), "NoSuchKey");
    });

    test("anything else is NotImplemented, and limits refuse at once", async () => {
      const many = `<Delete>${"<Object><Key>a</Key></Object>".repeat(1001)}</Delete>`;
      for (const [method, path, headers, body, code] of [
        ["PUT", "/fork/only.txt?retention", {}, "<Retention/>", "NotImplemented"],
        ["DELETE", "/fork/only.txt?versionId=1", {}, undefined, "NotImplemented"],
        ["GET", "/fork?versions", {}, undefined, "NotImplemented"],
        ["PUT", "/fork?policy", {}, "{}", "NotImplemented"],
        ["DELETE", "/fork", {}, undefined, "NotImplemented"],
        ["PUT", "/fork/only.txt", { "x-amz-server-side-encryption": "aws:kms" }, "a", "NotImplemented"],
        ["PUT", "/fork/only.txt", { "x-amz-acl": "public-read-write" }, "a", "NotImplemented"],
        ["DELETE", "/fork/only.txt?uploadId=", {}, undefined, "InvalidArgument"],
        ["POST", "/fork?delete", {}, many, "MalformedXML"],
        ["POST", "/fork?delete", {}, "<Delete>".repeat(9999), "MalformedXML"],
        ["PUT", "/fork/only.txt", { "x-amz-meta-a": "a".repeat(2048) }, "a", "MetadataTooLarge"],
        ["PUT", "/fork/only.txt", { "cache-control": "a".repeat(9000) }, "a", "RequestHeaderSectionTooLarge"],
        ["GET", "/fork?list-type=2&continuation-token=x", {}, undefined, "InvalidArgument"],
      ]) {
        assert.equal((await raw(method, path, headers, body)).code, code, path);
      }
      assert.equal(await text("only.txt"), "production's");
    });
  });
}
