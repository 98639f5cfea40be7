// Several buckets behind one endpoint.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { s3Source, startDev } from "./support/dev.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, engines, migrate } from "./support/migration.js";
import { command, dated, forkOf, textIn, usersKeys } from "./support/operator.js";
import { cli, execute, succeed } from "./support/project.js";
import { s3Error } from "./support/scripted-bucket.js";
import { presign, tokenPath } from "./support/visitors.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, exports, old, avatars, faces, urls } = await scriptedBuckets(
  "main",
  "readonly",
  "exports",
  "old",
  "avatars",
  "faces",
);
const exporter = { id: "exporter", secret: "hush-exporter", access: "write", buckets: ["exports"] };
const routes = [
  { s3_bucket: "exports", buckets: ["EXPORTS", "OLD"], access: "signed" },
  { s3_bucket: "avatars", buckets: ["AVATARS", "FACES"] },
];
const variables = {
  ...urls,
  ...forkOf(readonly, main),
  ROUTES: routes,
  CLIENT_KEYS: [app, exporter],
  EXPORTS_CREDENTIALS: "MAIN",
  AVATARS_CREDENTIALS: "main",
  OLD_CREDENTIALS: "READONLY",
  FACES_CREDENTIALS: "READONLY",
};
const fill = () => [readonly, old, faces].forEach((bucket) => bucket.put("a.txt", bucket.name));

test("each S3 bucket has its own chain and rule, and objects are copied between them", async (t) => {
  const worker = await workerFor(t, variables);
  const s3 = commands(worker.url);
  fill();
  readonly.put("avatars/b.txt", "shadowed");
  const read = async (path, headers) => {
    const { status, text } = await worker.get(path, headers);
    return status === 200 ? text : status;
  };
  assert.deepEqual(
    await Promise.all(
      ["/a.txt", "/fork/a.txt", "/avatars/a.txt", "/exports/a.txt", "/avatars/b.txt", "/fork/avatars/b.txt"].map(
        (path) => read(path),
      ),
    ),
    ["readonly", "readonly", "faces", 403, 404, "shadowed"],
  );
  assert.deepEqual(
    [await read("/a.txt", { host: "avatars.s3.test" }), await read("/a.txt", { host: "exports.s3.test" })],
    ["faces", 403],
  );
  assert.equal(await read(await presign(`${worker.url}/exports/a.txt`, app)), "old");
  assert.equal(await read(`${tokenPath(exporter, { prefix: "", bucket: "exports" })}/a.txt`), "old");
  assert.deepEqual(
    (await s3.ListBuckets({})).Buckets.map(({ Name }) => Name),
    ["avatars", "exports", "fork"],
  );

  await s3.CopyObject({ Bucket: "exports", Key: "a.txt", CopySource: "avatars/a.txt" });
  await s3.PutObject({ Bucket: "exports", Key: "fork/new.txt", Body: "new" });
  await s3.DeleteObject({ Bucket: "avatars", Key: "a.txt" });
  assert.deepEqual(
    [textIn(exports, "a.txt"), usersKeys(main), await read("/avatars/a.txt"), await read("/a.txt")],
    ["faces", [], 404, "readonly"],
  );
  const { Name, Contents } = await s3.ListObjectsV2({ Bucket: "exports" });
  assert.deepEqual([Name, ...Contents.map(({ Key }) => Key)], ["exports", "a.txt", "fork/new.txt"]);
  await assert.rejects(s3.GetObject({ Bucket: "other", Key: "a.txt" }), { name: "NoSuchBucket" });
  const ambiguous = await worker.send("/fork/a.txt", { method: "PUT", headers: { host: "exports.s3.test" } });
  assert.match(ambiguous.text, /path-style/);
  assert.match(
    (await worker.send("/avatars/a.txt", { method: "PUT", headers: { host: "fork.s3.test" } })).text,
    /path-style/,
  );
  assert.match((await command(worker, "check")).stdout, /READONLY: .*folder avatars\//);
});

test("a client key can be limited to some buckets", async (t) => {
  const worker = await workerFor(t, variables);
  const s3 = commands(worker.url, exporter);
  fill();
  assert.deepEqual(
    (await s3.ListBuckets({})).Buckets.map(({ Name }) => Name),
    ["exports"],
  );
  await s3.CopyObject({ Bucket: "exports", Key: "b.txt", CopySource: "exports/a.txt" });
  const { UploadId } = await s3.CreateMultipartUpload({ Bucket: "exports", Key: "c" });
  const Key = "a.txt";
  for (const attempt of [
    () => s3.GetObject({ Key }),
    () => s3.PutObject({ Key, Body: "1" }),
    () => s3.ListObjectsV2({ Bucket: "avatars" }),
    () => s3.DeleteObjects({ Delete: { Objects: [{ Key }] } }),
    () => s3.CopyObject({ Bucket: "exports", Key, CopySource: "fork/a.txt" }),
    () => s3.UploadPartCopy({ Bucket: "exports", Key: "c", UploadId, PartNumber: 1, CopySource: "fork/a.txt" }),
  ]) {
    await assert.rejects(attempt, /not for this bucket/);
  }
  for (const path of [await presign(`${worker.url}/a.txt`, exporter), `${tokenPath(exporter, { prefix: "" })}/a.txt`]) {
    assert.equal((await worker.get(path)).status, 403);
  }
});

test("check goes on over several requests, and a fault on any page fails it", async (t) => {
  const worker = await workerFor(t, { ...variables, COPY_ON_READ: true, ALLOW_RESET: true });
  fill();
  old.put("only-here.txt", "1");
  const { code, stdout } = await command(worker, "check", "--key", "only-here.txt");
  assert.deepEqual([code, stdout.match(/^ok +\w+/gm).length], [0, 6], stdout);
  const first = await admin(worker, "check");
  assert.deepEqual([first.ok, typeof first.cursor], [false, "string"]);
  old.always = s3Error(403, "InvalidAccessKeyId");
  const failed = await command(worker, "check");
  assert.equal(failed.code, 1);
  assert.match(failed.stdout, /error +OLD: .*\n.*Correct READONLY_ACCESS_KEY_ID/);
});

test("a migration and a copy on read carry each bucket into its own main", async (t) => {
  const worker = await workerFor(t, { ...variables, COPY_ON_READ: true }, engines);
  fill();
  faces.put("large.bin", Buffer.alloc(5 << 20));
  await worker.get("/avatars/large.bin");
  await eventually(() => assert.deepEqual(usersKeys(avatars), ["large.bin"]));
  for (const [source, target] of [
    [old, exports],
    [readonly, main],
  ]) {
    source.put("b.txt", "newer", dated(-10));
    target.put("b.txt", "older", dated(-9000));
  }
  const status = await migrate(worker);
  assert.deepEqual(
    [main, exports, avatars].map((bucket) => textIn(bucket, "a.txt")),
    ["readonly", "old", "faces"],
  );
  assert.deepEqual([status.ready_to_cut_over, status.conflict], [false, 2]);
  const { keys } = await admin(worker, "migration/report?kind=conflict");
  assert.deepEqual(
    keys.map(({ s3_bucket }) => s3_bucket),
    [undefined, "exports"],
  );
  assert.equal((await migrate(worker, { accept: ["conflict"] })).ready_to_cut_over, true);
});

test("a preview's fork spans its buckets", async (t) => {
  const host = "{tenant}.media.test";
  const worker = await workerFor(t, {
    ...variables,
    ROUTES: [{ host, buckets: ["MAIN", "READONLY"] }, { ...routes[0], host }, routes[1]],
    MAIN_PREFIX: "forks/{tenant}",
    EXPORTS_PREFIX: "forks/{tenant}",
    LOCAL_HOST: "pr-1.media.test",
    ALLOW_RESET: true,
  });
  fill();
  exports.put("forks/pr-2/a.txt", "another preview's");
  const upload = () =>
    Promise.all(
      ["fork", "exports", "avatars"].map((Bucket) =>
        commands(worker.url).PutObject({ Bucket, Key: "a.txt", Body: "new" }),
      ),
    );
  await upload();
  assert.equal((await command(worker, "diff")).stdout, "M a.txt\nM a.txt  (in exports)\n");
  assert.equal((await command(worker, "reset", "a.txt", "--bucket", "exports", "--yes")).code, 0);
  assert.equal((await command(worker, "diff")).stdout, "M a.txt\n");
  // All previews share the avatars, so those are no part of the fork.
  assert.equal((await command(worker, "reset", "--all", "--bucket", "avatars", "--yes")).code, 2);
  await upload();
  assert.equal((await command(worker, "reset", "--all", "--yes")).code, 0);
  assert.deepEqual([main, exports, avatars].map(usersKeys), [[], ["forks/pr-2/a.txt"], ["a.txt"]]);
});

test("dev serves several buckets, each with its own folder", async (t) => {
  readonly.put("a.txt", "production's");
  readonly.put("exports/a.txt", "an export");
  const dev = await startDev(t, [...s3Source(readonly), "my-exports=s3://readonly/exports"]);
  assert.deepEqual(
    [(await dev.get("/a.txt")).text, (await dev.get("/my-exports/a.txt")).text],
    ["production's", "an export"],
  );
  await dev.s3.CopyObject({ Bucket: "my-exports", Key: "b.txt", CopySource: "readonly/a.txt" });
  assert.equal(readFileSync(`${dev.cwd}/media-my-exports/b.txt`, "utf8"), "production's");
  assert.equal(await succeed(cli("diff"), { cwd: dev.cwd }), "A b.txt  (in my-exports)\n");
  await dev.get(`${tokenPath(app, { prefix: "" })}/a.txt`);
  await eventually(() => assert.match(dev.printed(), /token\/\(token\)\/a.txt/));
  const nested = await execute(
    cli("dev", "--port=0", "media-my-exports", "exports=media-my-exports", "--dir", "exports=media/in"),
    { cwd: dev.cwd },
  );
  assert.match(nested.output, /overlap/);
});
