// Rule 3: a delete or a verdict is about one moment, and ends when the facts change.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, control, engines, migrate, report } from "./support/migration.js";
import { command, dated, forkOf, mirroredTo, outcome, post, textIn, usersKeys } from "./support/operator.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const settings = { ...forkOf(readonly, main), ALLOW_RESET: true };
const mirroring = { ...forkOf(readonly, main), ...mirroredTo(readonly) };

/** Makes main's object a conflict: it differs, and is older than the fallback's. */
function putInConflict(key) {
  main.put(key, "main's");
  readonly.put(key, "the fallback's", dated(-60));
}

test("a conflict in a versioned main is resolved by deleting the key there", async (t) => {
  main.isVersioned = true;
  putInConflict("a");
  const worker = await workerFor(t, settings, engines);
  assert.deepEqual(await outcome(worker), [false, "conflict a"]);
  main.delete("a");
  assert.deepEqual([await outcome(worker), textIn(main, "a")], [[true], "the fallback's"]);
});

test("a reset of a versioned main shows the fallback's files again, and a later delete hides them", async (t) => {
  main.isVersioned = true;
  const keys = ["deleted", "expired", "uploaded"];
  for (const key of keys) readonly.put(key, "old");
  const worker = await workerFor(t, settings);
  const s3 = commands(worker.url);
  const statuses = () => Promise.all(keys.map(async (key) => (await worker.get(`/${key}`)).status));
  await s3.DeleteObject({ Key: "deleted" });
  for (const Key of ["expired", "uploaded"]) await s3.PutObject({ Key, Body: "new" });
  main.delete("expired");
  assert.deepEqual(await statuses(), [404, 404, 200]);
  assert.match(JSON.stringify(await admin(worker, "check")), /"warning".*versioning/);

  assert.equal((await command(worker, "reset", "--all", "--yes")).code, 0);
  assert.deepEqual([await statuses(), usersKeys(main)], [[200, 200, 200], []]);
  main.delete("expired");
  assert.deepEqual(await statuses(), [200, 404, 200]);
});

test("with a mirror, a file that has expired in a versioned main is served from the fallback", async (t) => {
  main.isVersioned = true;
  const worker = await workerFor(t, mirroring, engines);
  await commands(worker.url).PutObject({ Key: "a", Body: "hot" });
  await eventually(() => assert.equal(textIn(readonly, "a"), "hot"));
  main.delete("a");
  assert.equal((await worker.get("/a")).text, "hot");
});

test("a delete does not cover an object that the old bucket is given later", async (t) => {
  readonly.put("replaced", "first");
  const worker = await workerFor(t, settings, engines);
  const s3 = commands(worker.url);
  for (const Key of ["replaced", "new"]) await s3.DeleteObject({ Key });
  for (const key of ["replaced", "new"]) readonly.put(key, "second", dated(0));
  assert.deepEqual(await outcome(worker), [false, "conflict new", "conflict replaced"]);
  for (const Key of ["replaced", "new"]) await s3.DeleteObject({ Key });
  assert.deepEqual(await outcome(worker), [true, "deleted new", "deleted replaced"]);
});

test("a second deployment without the S3 endpoint copies no deleted file", async (t) => {
  for (const key of ["deleted", "kept"]) readonly.put(key, "old");
  await commands((await workerFor(t, settings)).url).DeleteObject({ Key: "deleted" });
  const variables = { ...settings, COPY_ON_READ: true };
  delete variables.S3_BUCKET_NAME;
  delete variables.CLIENT_KEYS;
  const second = await workerFor(t, variables, engines);
  assert.equal((await second.get("/deleted")).status, 404);
  assert.deepEqual([await outcome(second), usersKeys(main)], [[true, "deleted deleted"], ["kept"]]);
});

for (const listsETags of [true, false]) {
  test(`a header that is corrected in the source reaches the copy, ${listsETags ? "with" : "without"} ETags in listings`, async (t) => {
    main.listing.listsETags = readonly.listing.listsETags = listsETags;
    readonly.put("a.pdf", "1");
    const worker = await workerFor(t, settings, engines);
    await migrate(worker);
    readonly.put("a.pdf", "1", { "content-type": "application/pdf", ...dated(0) });
    assert.deepEqual([await outcome(worker), main.find("a.pdf").headers["content-type"]], [[true], "application/pdf"]);
  });
}

test("an upload that expires before it is mirrored is named until it is accepted", async (t) => {
  readonly.put("old", "1");
  const worker = await workerFor(t, mirroring, engines);
  readonly.always = (request, response) =>
    (request.url.endsWith("/a") ? s3Error(503, "SlowDown") : readonly.serve)(request, response);
  await commands(worker.url).PutObject({ Key: "a", Body: "1" });
  main.delete("a");
  readonly.always = undefined;
  await eventually(async () => assert.equal((await control(worker)).mirror.conflicts.length, 1), 60);
  for (let run = 0; run < 2; run++) {
    assert.deepEqual([(await migrate(worker)).ready_to_go_back, await report(worker)], [false, ["unreachable a"]]);
  }
  assert.equal((await migrate(worker, { accept: ["unreachable"] })).ready_to_go_back, true);
});

test("the last line of migrate agrees with its exit code, which is 0 only while the whole verdict holds", async (t) => {
  for (const key of ["a/1", "b/1"]) readonly.put(key, "1");
  const worker = await workerFor(t, settings, engines);
  async function expect(args, code, lastLine) {
    const run = await command(worker, "migrate", ...args);
    assert.match(run.stdout.trimEnd().split("\n").at(-1), lastLine);
    assert.equal(run.code, code);
  }
  await expect(["--prefix", "a/"], 0, /^This prefix is all in main/);
  await expect(["--status"], 1, /^Not ready/);
  await expect([], 0, /^Ready to cut over/);
  await expect(["--status"], 0, /^Ready to cut over/);
  await command(worker, "reset", "a/1", "--yes");
  await expect(["--status"], 1, /main has been reset/);
});

const falsifications = {
  "main is emptied": () => main.objects.clear(),
  "another deployment resets main": async (t) => command(await workerFor(t, settings), "reset", "--all", "--yes"),
  "the settings change and change back": async (_, worker) => {
    await worker.redeploy({ ...settings, READONLY_PREFIX: "other" });
    await control(worker);
    await worker.redeploy(settings);
  },
  // Each release leaves a proof in this folder before its first write. This name is of the form that 6b53b2d uses.
  "an earlier release writes to main": () => main.put(`.fallback/identity/${"0".repeat(64)}-probe`, ""),
};
for (const [name, falsify] of Object.entries(falsifications)) {
  test(`a verdict is void once ${name}`, async (t) => {
    readonly.put("a", "1");
    const worker = await workerFor(t, settings, engines);
    await migrate(worker);
    await worker.redeploy(settings);
    await commands(worker.url).PutObject({ Key: "b", Body: "1" });
    assert.equal((await control(worker)).ready_to_cut_over, true, "a restart and an upload falsify nothing");
    await falsify(t, worker);
    const { ready_to_cut_over, stale } = await control(worker);
    assert.deepEqual([ready_to_cut_over, stale], [false, true]);
    assert.deepEqual(await outcome(worker), [true]);
  });
}

test("an acceptance that names an earlier report waives nothing", async (t) => {
  putInConflict("seen");
  const worker = await workerFor(t, settings, engines);
  const seen = await migrate(worker);
  putInConflict("unseen");
  const latest = await migrate(worker);
  assert.equal((await post(worker, "migration", { accept: ["conflict"], report_id: seen.report_id })).status, 409);
  assert.equal((await migrate(worker)).waived, 0);
  assert.equal((await command(worker, "migrate", "--accept", "conflict", "--report-id", latest.report_id)).code, 2);
  const { report_id } = await control(worker);
  assert.equal((await command(worker, "migrate", "--accept", "conflict", "--report-id", report_id)).code, 0);
});
