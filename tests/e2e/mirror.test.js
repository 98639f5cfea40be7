// MIRROR_WRITES_TO: a migration with a way back, and tiers that take uploads.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { after, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, pathOf } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { admin, ADMIN_TOKEN, control, engines, migrate, report } from "./support/migration.js";
import { cli, emptyFolder, execute } from "./support/project.js";
import { boto3 } from "./support/python.js";
import { startRelay } from "./support/relay.js";
import { s3Error } from "./support/scripted-bucket.js";
import { credentials, signedBucket, startSeaweed } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const names = Array.from({ length: 11 }, (_, index) => `bucket-${index}`);
const seaweed = await startSeaweed({ closed: [...names] });
after(seaweed.stop);
const md5 = (bytes) => createHash("md5").update(bytes).digest("hex");
const caughtUp = (worker) => eventually(async () => assert.equal((await control(worker)).mirror.waiting, 0), 60);

/** Every key of a bucket with its MD5, read without the Worker. */
async function contents(bucket) {
  const read = async (key) => [key, md5(Buffer.from(await (await bucket.fetch(key)).arrayBuffer()))];
  return Object.fromEntries(await Promise.all((await bucket.keys()).map(read)));
}

/** Runs Python with a few helpers, and applies what it did to `model`. */
async function application(worker, model, code) {
  const helpers = `
import hashlib, io, os, urllib3
done = {}
def put(key, size, **more):
    body = os.urandom(size)
    s3.upload_fileobj(io.BytesIO(body), "fork", key, ExtraArgs=more)
    done[key] = hashlib.md5(body).hexdigest()
def copy(source, key):
    s3.copy_object(Bucket="fork", Key=key, CopySource="fork/" + source)
    done[key] = hashlib.md5(s3.get_object(Bucket="fork", Key=key)["Body"].read()).hexdigest()
def post(key):
    form = s3.generate_presigned_post("fork", key)
    assert urllib3.request("POST", form["url"], fields={**form["fields"], "file": ("a", b"form")}).status == 204
    done[key] = hashlib.md5(b"form").hexdigest()
def delete(*keys):
    s3.delete_object(Bucket="fork", Key=keys[0])
    if keys[1:]: s3.delete_objects(Bucket="fork", Delete={"Objects": [{"Key": key} for key in keys[1:]]})
    done.update(dict.fromkeys(keys))
`;
  for (const [key, hash] of Object.entries(
    await boto3(worker.url, app, `${helpers}${code}\nprint(json.dumps(done))`),
  )) {
    if (hash) model[key] = hash;
    else delete model[key];
  }
}

for (const kind of ["SeaweedFS", "R2"]) {
  /** The mirror is reached through a relay, which `trouble.handler` takes over while it is set. */
  async function setUp(t) {
    const [old, trouble, persist] = [seaweed.bucket(names.pop()), {}, emptyFolder()];
    const fresh = kind === "R2" ? undefined : seaweed.bucket(names.pop());
    const relay = await startRelay(t, seaweed.url, (request, response) => trouble.handler?.(request, response));
    const variables = {
      ...(fresh ? signedBucket("MAIN", fresh.url, credentials.writer) : { MAIN_BUCKET_URL: "r2://MEDIA" }),
      ...signedBucket("READONLY", old.url, credentials.reader),
      ...signedBucket("OLD", old.url.replace(seaweed.url, relay.url), credentials.writer),
      ...{ MIRROR_WRITES_TO: "OLD", S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app], ACCESS: "public", ADMIN_TOKEN },
    };
    const start = (more) => workerFor(t, { ...variables, ...more }, { ...engines, resourcePersistencePath: persist });
    return { old, trouble, relay, start, mainOf: (worker) => fresh ?? worker.r2("MEDIA") };
  }

  describe(`with ${kind} as main`, () => {
    test("after a cut-over, writes, a crash and the Worker's removal, the old bucket equals a model", async (t) => {
      const { old, trouble, relay, start, mainOf } = await setUp(t);
      const model = {};
      for (const key of ["kept", "overwritten", "deleted", "batch/1", "batch/2", "back"]) {
        await old.put(key, key);
        model[key] = md5(key);
      }
      const filledAt = Date.now();
      const migrating = await start();
      assert.equal((await migrate(migrating)).ready_to_cut_over, true);
      assert.deepEqual(
        relay.requests.filter((line) => /^(PUT|DELETE)/.test(line)),
        [],
        "copies are not mirrored",
      );
      await migrating.stop();

      const doomed = await start({ SKIP_FALLBACK: true });
      // Real time must pass. Dates have whole seconds, so a write too soon after the old bucket's may be a conflict.
      await eventually(() => assert.ok(Date.now() - filledAt > 3000));
      await application(
        doomed,
        model,
        `
put("new é+.css", 9, ContentType="text/css", CacheControl="max-age=5", Metadata={"by": "app"})
for size in [3, 2, 1, 0]: put("overwritten", size)
copy("kept", "twin"); post("form"); delete("back", "batch/1", "batch/2"); put("back", 5)`,
      );
      await caughtUp(doomed);
      // The mirror takes the first four parts of the large object, and then hangs on everything.
      const parts = () => relay.requests.filter((line) => line.includes("large?partNumber=")).length;
      trouble.handler = () => parts() > 4;
      await application(doomed, model, 'put("large", 70 << 20)');
      await eventually(() => assert.ok(parts() > 4), 30);
      await application(doomed, model, 'put("late", 7); delete("deleted")');
      const waiting = await control(doomed);
      assert.deepEqual([waiting.mirror.waiting, waiting.ready_to_go_back], [3, false]);
      doomed.crash();
      await doomed.stop();

      trouble.handler = undefined;
      const worker = await start({ SKIP_FALLBACK: true });
      await caughtUp(worker);
      assert.equal(parts(), 6, "only the last part went again");
      await mainOf(worker).put("direct", "past the Worker");
      model.direct = md5("past the Worker");
      const wayBack = (...flags) =>
        execute(cli("migrate", worker.url, "--way-back", ...flags), { env: { ADMIN_TOKEN } });
      const [dry, real] = [await wayBack("--dry-run"), await wayBack()];
      assert.match(dry.output, /unmirrored 1: .*\n {2}"direct"/);
      assert.match(real.output, /Waiting for the mirror: 0\.\nReady to go back/);
      assert.deepEqual([dry.code, real.code], [1, 0]);
      await worker.stop();

      const both = await start();
      assert.deepEqual([(await migrate(both)).ready_to_cut_over, await report(both)], [true, []]);
      await both.stop();
      assert.deepEqual(await contents(old), model);
      const { headers } = await old.fetch("new é+.css");
      assert.deepEqual(
        ["content-type", "cache-control", "x-amz-meta-by"].map((name) => headers.get(name)),
        ["text/css", "max-age=5", "app"],
      );
    });

    test("tiers keep every upload when the hot bucket is emptied, and revive no delete", async (t) => {
      const { old, trouble, start, mainOf } = await setUp(t);
      const [worker, model] = [await start({ COPY_ON_READ: true, READONLY_EDGE_TTL: 600 }), {}];
      for (const key of ["replaced", "gone", "contested"]) {
        await old.put(key, "cold");
        await worker.get(`/${key}`);
      }
      // Real time must pass. Dates have whole seconds, and the next writes must be provably newer than those above.
      await sleep(3000);
      assert.equal((await admin(worker, "check")).ok, true);

      trouble.handler = (request, response) => s3Error(500, "InternalError")(request, response) ?? true;
      await application(
        worker,
        model,
        `
put("replaced", 9); put("parts", 9 << 20); put("brief", 1); delete("gone", "brief", "again"); put("again", 2); put("contested", 3)`,
      );
      await old.put("contested", "written in the cold bucket");
      model.contested = md5("written in the cold bucket");
      assert.match(JSON.stringify(await admin(worker, "check")), /"ok":false.*falling behind/);
      trouble.handler = undefined;
      await caughtUp(worker);
      assert.match((await control(worker)).mirror.conflicts.join(), /^"contested": The mirror has a write of its own/);

      const hot = mainOf(worker);
      for (const key of await hot.keys()) await hot.delete(key);
      for (const key of [...Object.keys(model), "gone", "brief"]) {
        const { status, bytes, headers } = await worker.get(pathOf(key));
        assert.deepEqual(
          [status === 200 ? md5(bytes) : undefined, headers["x-amz-meta-fallback-mirror"]],
          [model[key], undefined],
          key,
        );
      }
      await migrate(worker, { way_back: true });
      assert.deepEqual(await contents(old), model);
    });
  });
}

test("an R2 binding can be the mirror", async (t) => {
  const variables = {
    ...signedBucket("MAIN", seaweed.bucket(names.pop()).url, credentials.writer),
    READONLY_BUCKET_URL: "r2://READ",
  };
  const worker = await workerFor(
    t,
    {
      ...variables,
      OLD_BUCKET_URL: "r2://WRITE",
      MIRROR_WRITES_TO: "OLD",
      S3_BUCKET_NAME: "fork",
      CLIENT_KEYS: [app],
      ACCESS: "public",
      ADMIN_TOKEN,
    },
    { ...engines, r2Buckets: { READ: "old", WRITE: "old" } },
  );
  const [s3, Body] = [commands(worker.url), randomBytes(33 << 20)];
  for (const Key of ["small", "gone"]) await s3.PutObject({ Key, Body: "1" });
  await s3.PutObject({ Key: "large", Body });
  await caughtUp(worker);
  await s3.PutObject({ Key: "small", Body: "2" });
  await s3.DeleteObject({ Key: "gone" });
  await caughtUp(worker);
  assert.deepEqual(await contents(worker.r2("READ")), { large: md5(Body), small: md5("2") });
  const { ready_to_cut_over, ready_to_go_back } = await migrate(worker);
  assert.deepEqual([ready_to_cut_over, ready_to_go_back, await report(worker)], [true, true, []]);
});

test("a write or a delete that main has not taken replaces nothing in the mirror", async (t) => {
  const [fresh, old] = [seaweed.bucket(names.pop()), seaweed.bucket(names.pop())];
  // Main has a simulated latency, so that the Worker has seen the mirror's object before main answers.
  const relay = await startRelay(t, seaweed.url, async (request, response) => {
    await sleep(50);
    const fails = request.method === "PUT" && request.url.includes("failed") && (await old.keys()).length > 0;
    if (fails) s3Error(500, "InternalError")(request.resume(), response);
    return fails;
  });
  const variables = {
    ...signedBucket("MAIN", fresh.url.replace(seaweed.url, relay.url), credentials.writer),
    ...signedBucket("OLD", old.url, credentials.writer),
    ...{ MIRROR_WRITES_TO: "OLD", S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app], ACCESS: "public", ADMIN_TOKEN },
    RESPECT_DELETES: true,
  };
  const worker = await workerFor(t, variables, engines);
  const [s3, all] = [commands(worker.url), ["failed-put", "failed-delete", "refused"]];
  for (const bucket of [fresh, old]) for (const key of all) await bucket.put(key, bucket === old ? "newer" : "older");
  await assert.rejects(s3.PutObject({ Key: "failed-put", Body: "never stored" }));
  await assert.rejects(s3.DeleteObject({ Key: "failed-delete" }));
  const { Errors } = await s3.DeleteObjects({
    Delete: { Objects: [{ Key: "refused", VersionId: "1" }, { Key: "a" }] },
  });
  assert.equal(Errors.length, 1);
  await caughtUp(worker);
  assert.deepEqual(await contents(old), Object.fromEntries(all.map((key) => [key, md5("newer")])));
});
