// Rule 1: the last copy is never destroyed by inference.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, engines, migrate } from "./support/migration.js";
import { command, copiedOnRead, dated, forkOf, outcome, post, textIn, usersKeys } from "./support/operator.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, other } = await scriptedBuckets("main", "readonly", "other");
const settings = { ...forkOf(readonly, main), ALLOW_RESET: true };

test("a copy is replaced only by a later version from the storage that it came from", async (t) => {
  readonly.put("a", "A's");
  other.put("a", "B's", dated(0));
  const worker = await workerFor(t, settings, engines);
  assert.deepEqual(await outcome(worker), [true]);
  await worker.redeploy(forkOf(other, main));
  assert.deepEqual([await outcome(worker), textIn(main, "a")], [[false, "conflict a"], "A's"]);

  readonly.put("a", "A's second", dated(0));
  await worker.redeploy(settings);
  assert.deepEqual([await outcome(worker), textIn(main, "a")], [[true], "A's second"]);
});

test("a copy keeps its headers when other storage has the same bytes without them", async (t) => {
  readonly.put("a", "1", { "x-amz-meta-owner": "design" });
  other.put("a", "1", dated(0));
  await migrate(await workerFor(t, settings, engines));
  assert.deepEqual(await outcome(await workerFor(t, forkOf(other, main), engines)), [false, "conflict a"]);
  assert.equal(main.find("a").headers["x-amz-meta-owner"], "design");
});

test("a binding that is pointed at another bucket is other storage", async (t) => {
  const variables = { ...settings, READONLY_BUCKET_URL: "r2://OLD" };
  delete variables.READONLY_ACCESS_KEY_ID;
  delete variables.READONLY_SECRET_ACCESS_KEY;
  for (const [text, expected] of [
    ["A's", [true]],
    ["B's", [false, "conflict a"]],
  ]) {
    const worker = await workerFor(t, variables, { ...engines, r2Buckets: ["OLD"] });
    await worker.r2("OLD").put("a", text);
    assert.deepEqual([await outcome(worker), textIn(main, "a")], [expected, "A's"]);
  }
});

test("a reset keeps the copies whose source is gone, unless it is told to remove them", async (t) => {
  for (const key of ["gone", "stays"]) readonly.put(key, "old");
  const worker = await workerFor(t, settings, engines);
  await migrate(worker);
  readonly.delete("gone");
  assert.equal((await command(worker, "diff")).stdout, "A gone  (a copy whose source is gone)\n");
  const reset = await command(worker, "reset", "--all", "--yes");
  assert.deepEqual([reset.code, usersKeys(main)], [1, ["gone"]], reset.output);
  const { kept_keys } = await admin(worker, "reset", { prefix: "" });
  assert.deepEqual([kept_keys, usersKeys(main)], [["gone"], ["gone"]], "a released client names no versions");
  assert.equal((await command(worker, "reset", "--all", "--yes", "--last-copies")).code, 0);
  assert.deepEqual(usersKeys(main), []);
});

test("a reset gets past more last copies than one call can look at", async (t) => {
  for (let number = 0; number < 40; number++) readonly.put(`a${number}`, "old");
  const worker = await workerFor(t, settings, engines);
  await migrate(worker);
  readonly.objects.clear();
  main.put("z", "upload");
  assert.match((await command(worker, "reset", "--all", "--yes")).output, /1 removed.*Not reset: 40/s);
});

test("a reset removes no copy while its fallback is deleted or denies it", async (t) => {
  readonly.put("a", "old");
  const worker = await workerFor(t, { ...settings, COPY_ON_READ: true });
  await copiedOnRead(worker, "a");
  for (const [status, code] of [
    [404, "NoSuchKey"],
    [404, "NoSuchBucket"],
    [403, "AccessDenied"],
    [403, "InvalidObjectState"],
  ]) {
    readonly.always = s3Error(status, code);
    assert.notEqual((await command(worker, "reset", "--all", "--yes")).code, 0, code);
    await post(worker, "reset", { prefix: "" });
    assert.equal(textIn(main, "a"), "old", code);
  }
});

test("a reset undoes only what its preview has listed", async (t) => {
  readonly.put("borrowed", "old");
  const worker = await workerFor(t, settings);
  const s3 = commands(worker.url);
  for (const Key of ["seen", "rewritten"]) await s3.PutObject({ Key, Body: "1" });
  const listed = (await admin(worker, "changes")).changes.map(({ version }) => version);
  for (const Key of ["later", "rewritten"]) await s3.PutObject({ Key, Body: "2" });
  await s3.DeleteObject({ Key: "borrowed" });
  const { kept_keys } = await admin(worker, "reset", { prefix: "", listed });
  assert.deepEqual(
    [kept_keys, usersKeys(main)],
    [
      ["borrowed", "later", "rewritten"],
      ["later", "rewritten"],
    ],
  );
});

test("a reset of a host that no route names removes nothing", async (t) => {
  main.put("upload", "1");
  const worker = await workerFor(t, settings);
  const { code, output } = await command(worker, "reset", "--host", "pr-123.example.com", "--all", "--yes");
  assert.match(output, /No route names that host/);
  assert.equal((await post(worker, "reset", { host: "pr-123.example.com", prefix: "" })).status, 403);
  assert.deepEqual([code, usersKeys(main)], [2, ["upload"]]);
});

// Each sample is all that a released build left in an R2 binding, after two deletes and a migration of `sources`.
for (const version of [1, 2]) {
  test(`copies and markers of version ${version} open, and such a copy is never replaced`, async (t) => {
    const sample = JSON.parse(readFileSync(`${import.meta.dirname}/support/bucket-${version}.json`, "utf8"));
    const variables = { ...settings, MAIN_BUCKET_URL: "r2://MEDIA" };
    delete variables.MAIN_ACCESS_KEY_ID;
    delete variables.MAIN_SECRET_ACCESS_KEY;
    const worker = await workerFor(t, variables, engines);
    const bucket = await worker.miniflare.getR2Bucket("MEDIA");
    for (const { key, text, ...metadata } of sample.main) await bucket.put(key, text, metadata);
    for (const [key, headers] of Object.entries(sample.sources))
      readonly.put(key, key.endsWith("/") ? "" : "first", headers);

    const [copy, parts] = [await worker.get("/same.txt"), await worker.get("/parts.bin")];
    assert.deepEqual(
      Object.keys(copy.headers).filter((name) => name.startsWith("x-amz-")),
      ["x-amz-meta-by"],
    );
    assert.deepEqual([parts.headers["x-served-from"], parts.headers.etag], ["main", sample.sources["parts.bin"].etag]);
    assert.deepEqual([(await worker.get("/gone.txt")).status, (await worker.get("/folder/")).status], [404, 404]);
    const deletes = ["deleted folder/", "deleted gone.txt"];
    assert.deepEqual(
      (await admin(worker, "changes")).changes.map(({ change, key }) => `${change} ${key}`),
      deletes,
    );
    assert.deepEqual(await outcome(worker), [true, ...deletes]);

    // Nothing shows that this object is in the storage that the copy came from.
    readonly.put("changed.txt", "later", dated(0));
    assert.deepEqual(await outcome(worker), [false, "conflict changed.txt", ...deletes]);
    assert.equal((await command(worker, "reset", "--all", "--yes")).code, 1);
    assert.equal((await worker.get("/changed.txt")).text, "first");
  });
}
