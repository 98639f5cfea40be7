// Rule 2: only positive evidence counts. A 403, an empty listing or a silence proves nothing.
import assert from "node:assert/strict";
import { test } from "node:test";

import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, engines, migrate } from "./support/migration.js";
import { command, copiedOnRead, forkOf, mirroredTo, outcome, textIn, usersKeys } from "./support/operator.js";
import { startRelay } from "./support/relay.js";
import { answer, lastModified } from "./support/scripted-bucket.js";
import { allowing } from "./support/vendor/policy.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const settings = forkOf(readonly, main);

function overAnonymous(url) {
  const variables = { ...settings, READONLY_BUCKET_URL: url, ALLOW_RESET: true };
  delete variables.READONLY_ACCESS_KEY_ID;
  delete variables.READONLY_SECRET_ACCESS_KEY;
  return variables;
}

const denyDotPaths = (status) => (request, response) =>
  request.url.includes(".fallback") &&
  (answer(status, { "content-type": "text/html" }, "No.")(request, response), true);

for (const [name, intercept] of Object.entries({
  "serves only the objects that are public by their ACL": undefined,
  "denies dot paths": denyDotPaths(403),
  "says 404 for dot paths": denyDotPaths(404),
})) {
  test(`main is never written if the fallback is main under another name, and ${name}`, async (t) => {
    main.put("photos/a.jpg", "production's");
    if (!intercept) main.policies.anonymous = allowing(["s3:GetObject"], "arn:aws:s3:::main/photos/*");
    const alias = await startRelay(t, new URL(main.url).origin, intercept);
    for (const attempt of [
      (worker) => assert.rejects(commands(worker.url).DeleteObject({ Key: "photos/a.jpg" }), /same storage/),
      (worker) => assert.rejects(commands(worker.url).PutObject({ Key: "photos/a.jpg", Body: "1" }), /same storage/),
      async (worker) => assert.match((await command(worker, "reset", "--all", "--yes")).output, /same storage/),
      async (worker) => assert.match(JSON.stringify(await admin(worker, "check")), /same storage/),
    ]) {
      await attempt(await workerFor(t, overAnonymous(`${alias.url}/main`)));
      assert.equal(textIn(main, "photos/a.jpg"), "production's");
    }
  });
}

test("a fallback that denies the token and is other storage does not stop writes", async (t) => {
  readonly.put("photos/a.jpg", "production's");
  readonly.policies.anonymous = allowing(["s3:GetObject"], "arn:aws:s3:::readonly/photos/*");
  const worker = await workerFor(t, overAnonymous(readonly.url));
  const s3 = commands(worker.url);
  for (const Body of ["1", "2"]) await s3.PutObject({ Key: "photos/a.jpg", Body });

  assert.equal((await command(worker, "reset", "--all", "--yes")).code, 0);
  assert.deepEqual([usersKeys(main), (await worker.get("/photos/a.jpg")).text], [[], "production's"]);
});

test("a reset spares a fallback that is a folder of main under another host name", async (t) => {
  main.put("prod/a.jpg", "production's");
  const alias = await startRelay(t, new URL(main.url).origin);
  const worker = await workerFor(t, overAnonymous(`${alias.url}/main/prod`));
  assert.equal((await worker.get("/a.jpg")).text, "production's");
  for (const args of [["--all"], ["--prefix", "prod/"], ["prod/a.jpg"]])
    await command(worker, "reset", ...args, "--yes");
  await assert.rejects(commands(worker.url).DeleteObject({ Key: "prod/a.jpg" }));
  assert.equal(textIn(main, "prod/a.jpg"), "production's");
});

test("there is no way back to a bucket that has been emptied", async (t) => {
  readonly.put("a", "old");
  const worker = await workerFor(t, { ...settings, ...mirroredTo(readonly) }, engines);
  assert.equal((await migrate(worker)).ready_to_go_back, true);
  readonly.delete("a");
  const { code, stdout } = await command(worker, "migrate", "--way-back");
  assert.match(stdout, /"a": Main has a copy.*\nNot ready to go back[^\n]*\n$/s);
  assert.equal(code, 1);
});

test("a tenant with no keys, and a folder with no tenant, keep a migration from being ready", async (t) => {
  for (const tenant of ["acme", "globex"]) readonly.put(`${tenant}/a`, "1");
  const forTenants = (tenants) => ({
    ...settings,
    MAIN_PREFIX: "{tenant}",
    READONLY_PREFIX: "{tenant}",
    ROUTES: [{ host: "{tenant}.example", buckets: "MAIN, READONLY", tenants }],
  });
  const worker = await workerFor(t, forTenants(["acme", "globx"]), engines);
  assert.deepEqual(await outcome(worker), [false, "unreachable globex/", "unreachable globx/ (globx)"]);
  await worker.redeploy(forTenants(["acme", "globex"]));
  assert.deepEqual([await outcome(worker), usersKeys(main)], [[true], ["acme/a", "globex/a"]]);
});

test("a key that main lists and will not serve is unreachable", async (t) => {
  main.listing.listsETags = readonly.listing.listsETags = true;
  for (const key of ["a", "m/secret", "z"]) readonly.put(key, "1");
  const worker = await workerFor(t, settings, engines);
  assert.deepEqual(await outcome(worker), [true]);
  main.policies.writer.Statement.push({ Effect: "Deny", Action: "s3:GetObject", Resource: "arn:aws:s3:::main/m/*" });
  assert.deepEqual(await outcome(worker), [false, "unreachable m/secret"]);
});

test("a maintenance page is never copied", async (t) => {
  const keys = ["a.jpg", "page.html", "no-extension"];
  for (const key of [...keys, "first.jpg"]) readonly.put(key, "the file");
  readonly.put("first.html", "the file", { "content-type": "text/html" });
  const worker = await workerFor(t, { ...overAnonymous(readonly.url), COPY_ON_READ: true }, { probe: true });
  for (const key of ["first.html", "first.jpg"]) await copiedOnRead(worker, key);
  const headers = { "content-type": "text/html", "content-length": 10, etag: '"page"', "last-modified": lastModified };
  readonly.always = answer(200, headers, "Back soon.");
  for (const key of keys) await worker.get(`/${key}`);
  await worker.untilIdle();
  assert.deepEqual(usersKeys(main), ["first.html", "first.jpg"]);
  readonly.always = undefined;
  await copiedOnRead(worker, "a.jpg");
  assert.equal(textIn(main, "a.jpg"), "the file");
});

test("the second witness finds a key that the comparison's listings have skipped", async (t) => {
  for (const key of ["a", "c"]) readonly.put(key, "1");
  // The comparison ends by sealing main, so this key is in no listing but the witness's.
  main.always = (request, response) => {
    if (request.method === "PUT" && request.url.endsWith("verdict-probe")) readonly.put("b", "1");
    return main.serve(request, response);
  };
  const worker = await workerFor(t, settings, engines);
  const [isReady, ...lines] = await outcome(worker);
  assert.deepEqual([isReady, lines, usersKeys(main)], [false, ["missing b"], ["a", "c"]]);
  assert.deepEqual([await outcome(worker), usersKeys(main)], [[true], ["a", "b", "c"]]);
});

test("the verdict says what it has not covered", async (t) => {
  for (const key of ["media/a", "exports/b"]) readonly.put(key, "1");
  const { verdict, not_covered } = await migrate(
    await workerFor(t, { ...settings, READONLY_PREFIX: "media" }, engines),
  );
  assert.match(verdict, /^Ready.*Not covered: the keys of READONLY outside READONLY_PREFIX \(media\/\)/);
  assert.equal(not_covered.length, 2);
});
