// What today's SDKs send beside an object's bytes: new headers, tags, encryption, storage classes and checksums.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { describe, test } from "node:test";
import { crc32 } from "node:zlib";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { AwsClient } from "aws4fetch";
import { eventually } from "./support/client.js";
import { app, clientOf, commands, forks, viewer } from "./support/endpoint.js";

const { production, kinds } = await forks();
await production.put("plain.txt", "production's");
await production.put("tagged.txt", "production's", { "x-amz-tagging": "team=design" });
await production.put("a b", "with a space");
await production.put("a+b", "with a plus");
const signer = new AwsClient({ accessKeyId: app.id, secretAccessKey: app.secret, service: "s3", retries: 0 });
const md5 = (bytes) => createHash("md5").update(bytes).digest("hex");
const crcOf = (bytes) => Buffer.from(crc32(bytes).toString(16).padStart(8, "0"), "hex").toString("base64");
const chunks = [randomBytes(5 << 20), randomBytes(99)];

for (const [kind, worker, main] of kinds) {
  const [s3, isR2] = [commands(worker.url), kind === "R2"];
  const raw = (path, init) => signer.fetch(`${worker.url}/fork${path}`, init);
  const refused = (promise, name) => assert.rejects(promise, { name });
  const tagsOf = async (Key) => (await s3.GetObjectTagging({ Key })).TagSet.map(({ Key, Value }) => `${Key}=${Value}`);

  /** Gives the input of its completion. */
  async function uploadParts(Key, start = {}) {
    const { UploadId } = await s3.CreateMultipartUpload({ Key, ...start });
    const [Parts, { ChecksumAlgorithm }] = [[], start];
    for (const [index, Body] of chunks.entries()) {
      const part = await s3.UploadPart({ Key, UploadId, PartNumber: index + 1, Body, ChecksumAlgorithm });
      const name = `Checksum${ChecksumAlgorithm}`;
      Parts.push({ PartNumber: index + 1, ETag: part.ETag, [name]: part[name] });
    }
    return { Key, UploadId, MultipartUpload: { Parts } };
  }

  describe(`over ${kind}`, () => {
    test("a header is refused only if ignoring it would be a false promise", async () => {
      for (const [name, value, status] of [
        ["object-annotation-directive", "EXCLUDE", 200],
        ["tagging-directive", "REPLACE", 200],
        ["something-of-next-year", "1", 200],
        ["meta-grant-if-checksum-x", "1", 200],
        ["server-side-encryption-customer-algorithm", "AES256", 501],
        ["server-side-encryption-aws-kms-key-id", "key", 501],
        ["server-side-encryption-bucket-key-enabled", "true", 200],
        ["object-lock-mode", "COMPLIANCE", 501],
        ["grant-read", "id=1", 501],
        ["write-offset-bytes", "1", 501],
        ["checksum-xxhash64", "AAAAAAAAAAA=", 501],
        ["storage-class", "PAPER", 400],
      ]) {
        const reply = await raw(`/${name}`, { method: "PUT", body: "1", headers: { [`x-amz-${name}`]: value } });
        assert.deepEqual([reply.status, (await main.fetch(name)).ok], [status, status === 200], name);
      }
    });

    test("AES256 and a storage class go to main", async () => {
      const how = { ServerSideEncryption: "AES256", StorageClass: "STANDARD_IA" };
      assert.equal((await s3.PutObject({ Key: "cold", Body: "bytes", ...how })).ServerSideEncryption, "AES256");
      await s3.CompleteMultipartUpload(await uploadParts("cold-parts", how));
      await s3.CopyObject({ Key: "cold", CopySource: "fork/cold", ...how });
      const { ServerSideEncryption, StorageClass, Body } = await s3.GetObject({ Key: "cold" });
      assert.equal(await Body.transformToString(), "bytes");
      const shown = {
        SeaweedFS: Object.values(how),
        R2: [undefined, undefined],
        folder: [undefined, how.StorageClass],
      };
      assert.deepEqual([ServerSideEncryption, StorageClass], shown[kind]);
      assert.equal((await worker.get("/cold")).headers["x-amz-storage-class"], undefined);
    });

    test("tags go to a main that keeps them, and are refused by one that does not", async () => {
      assert.deepEqual([await tagsOf("plain.txt"), await tagsOf("tagged.txt")], [[], ["team=design"]]);
      await refused(tagsOf("absent"), "NoSuchKey");
      await refused(s3.PutObject({ Key: "own", Body: "1", Tagging: "a=1&a=2" }), "InvalidTag");
      await refused(commands(worker.url, viewer).DeleteObjectTagging({ Key: "tagged.txt" }), "AccessDenied");
      await s3.CopyObject({ Key: "twin", CopySource: "fork/tagged.txt" });
      assert.deepEqual(await tagsOf("twin"), isR2 ? [] : ["team=design"]);
      const writes = {
        own: () => s3.PutObject({ Key: "own", Body: "1", Tagging: "a%20b=1" }),
        copy: () =>
          s3.CopyObject({ Key: "copy", CopySource: "fork/tagged.txt", TaggingDirective: "REPLACE", Tagging: "a+b=1" }),
        parts: async () => s3.CompleteMultipartUpload(await uploadParts("parts", { Tagging: "a%20b=1" })),
        "plain.txt": () => s3.PutObjectTagging({ Key: "plain.txt", Tagging: { TagSet: [{ Key: "a b", Value: "1" }] } }),
      };
      for (const [key, write] of Object.entries(writes)) {
        if (isR2) await assert.rejects(write(), /the main bucket keeps none/);
        else assert.deepEqual(await write().then(() => tagsOf(key)), ["a b=1"], key);
        assert.equal((await main.fetch(key)).ok, !isR2, key);
      }
      await s3.DeleteObjectTagging({ Key: "tagged.txt" });
      assert.deepEqual([await tagsOf("tagged.txt"), (await worker.get("/tagged.txt")).text], [[], "production's"]);
      assert.equal((await production.fetch("tagged.txt")).headers.get("x-amz-tagging-count"), "1");
    });

    test("a part's ETag is its MD5, and a completion can be repeated", async () => {
      const completion = await uploadParts("again");
      const etags = chunks.map((bytes) => `"${md5(bytes)}"`);
      for (const { Parts } of [completion.MultipartUpload, await s3.ListParts(completion)]) {
        assert.deepEqual(
          Parts.map(({ ETag }) => ETag),
          etags,
        );
      }
      const { ETag } = await s3.CompleteMultipartUpload(completion);
      assert.equal((await s3.CompleteMultipartUpload(completion)).ETag, ETag);
      await s3.PutObject({ Key: "again", Body: "another" });
      await refused(s3.CompleteMultipartUpload(completion), "NoSuchUpload");
    });

    test("checksums are kept where main keeps them, and GetObjectAttributes gives them", async () => {
      const Body = randomBytes(200_000);
      await s3.PutObject({ Key: "sha", Body, ChecksumAlgorithm: "SHA256" });
      await s3.PutObject({ Key: "trailed", Body: Readable.from([Body]), ContentLength: Body.length });
      await s3.CopyObject({ Key: "sha-copy", CopySource: "fork/sha" });
      const ChecksumSHA256 = createHash("sha256").update(Body).digest("base64");
      const head = (Key) => s3.HeadObject({ Key, ChecksumMode: "ENABLED" });
      const kept = kind === "folder" ? undefined : ChecksumSHA256;
      assert.equal((await head("sha-copy")).ChecksumSHA256, kept);
      assert.equal((await head("trailed")).ChecksumCRC32, kind === "SeaweedFS" ? crcOf(Body) : undefined);
      assert.equal((await s3.HeadObject({ Key: "sha" })).ChecksumSHA256, undefined);
      for (const Key of ["sha", "trailed"]) {
        const part = await s3.GetObject({ Key, Range: "bytes=0-9", ChecksumMode: "ENABLED" });
        assert.deepEqual(Buffer.from(await part.Body.transformToByteArray()), Body.subarray(0, 10));
      }
      const ObjectAttributes = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];
      const { ETag, Checksum, ObjectSize, StorageClass } = await s3.GetObjectAttributes({
        Key: "sha",
        ObjectAttributes,
      });
      assert.deepEqual(
        [ETag, Checksum?.ChecksumSHA256, ObjectSize, StorageClass],
        [md5(Body), kept, 200_000, "STANDARD"],
      );
      await s3.CompleteMultipartUpload(await uploadParts("two"));
      assert.equal((await s3.GetObjectAttributes({ Key: "two", ObjectAttributes })).ObjectParts.TotalPartsCount, 2);
    });

    test("a checksum of a whole multipart upload is verified, or refused at its start", async () => {
      const whole = { ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" };
      await refused(s3.CreateMultipartUpload({ Key: "whole", ChecksumAlgorithm: "XXHASH64" }), "NotImplemented");
      await refused(s3.CreateMultipartUpload({ Key: "whole", ...whole, ChecksumAlgorithm: "SHA1" }), "InvalidRequest");
      const completion = { ...(await uploadParts("whole", whole)), ChecksumType: "FULL_OBJECT" };
      await refused(s3.CompleteMultipartUpload({ ...completion, ChecksumCRC32: crcOf("other") }), "BadDigest");
      assert.equal((await main.fetch("whole")).status, 404);
      const ChecksumCRC32 = crcOf(Buffer.concat(chunks));
      assert.equal((await s3.CompleteMultipartUpload({ ...completion, ChecksumCRC32 })).ChecksumCRC32, ChecksumCRC32);

      for (const ChecksumAlgorithm of ["CRC32C", "CRC64NVME"]) {
        const name = `Checksum${ChecksumAlgorithm}`;
        const known = (await s3.PutObject({ Key: "one", Body: Buffer.concat(chunks), ChecksumAlgorithm }))[name];
        const parts = await uploadParts("whole", { ...whole, ChecksumAlgorithm });
        await s3.CompleteMultipartUpload({ ...parts, ChecksumType: "FULL_OBJECT", [name]: known });
      }

      const { UploadId } = await s3.CreateMultipartUpload({ Key: "copied", ChecksumAlgorithm: "SHA256" });
      const { CopyPartResult } = await s3.UploadPartCopy({
        Key: "copied",
        UploadId,
        PartNumber: 1,
        CopySource: "fork/plain.txt",
      });
      await s3.CompleteMultipartUpload({
        Key: "copied",
        UploadId,
        MultipartUpload: { Parts: [{ ...CopyPartResult, PartNumber: 1 }] },
      });
      assert.equal(await (await s3.GetObject({ Key: "copied" })).Body.transformToString(), "production's");
    });

    test("a presigned or path-style read gets its errors as XML", async () => {
      const link = await getSignedUrl(clientOf(worker.url), new GetObjectCommand({ Bucket: "fork", Key: "absent" }));
      for (const [url, code] of [
        [link, "NoSuchKey"],
        [`${link}0`, "SignatureDoesNotMatch"],
        [`${worker.url}/fork/absent`, "NoSuchKey"],
      ]) {
        const reply = await fetch(url);
        assert.match(
          await reply.text(),
          RegExp(`<Code>${code}<.*<RequestId>${reply.headers.get("x-amz-request-id")}<`),
        );
      }
    });

    test("a deleted a+b is not a b, and an overlong key is not echoed", async () => {
      const Objects = [{ Key: "a+b" }, { Key: '"'.repeat(500_000) }];
      const { Deleted, Errors } = await s3.DeleteObjects({ Delete: { Objects } });
      assert.deepEqual([Deleted.length, Errors[0].Code, Errors[0].Key.length], [1, "KeyTooLongError", 1028]);
      assert.equal((await worker.get("/a+b")).status, 404);
    });

    test("a link of the older kind is a public URL, and the log gives the fix", async () => {
      const { text, headers } = await worker.get(
        "/fork/a%20b?response-content-disposition=attachment&AWSAccessKeyId=app&Signature=hush",
      );
      assert.deepEqual([text, headers["content-disposition"]], ["with a space", undefined]);
      await eventually(() => assert.match(worker.logs.join(), /response-\* parameters were dropped.*s3v4/));
      assert.doesNotMatch(worker.logs.join(), /hush/);
    });
  });
}
