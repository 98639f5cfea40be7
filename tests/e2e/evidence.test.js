// Rule 2: only positive evidence counts. A 403, an empty listing or a silence proves nothing.
import assert from "node:assert/strict";
import { test } from "node:test";

import { credentials, signedBucket } from "./support/credentials.js";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, engines, migrate } from "./support/migration.js";
import { command, copiedOnRead, dated, forkOf, mirroredTo, outcome, textIn, usersKeys } from "./support/operator.js";
import { startRelay } from "./support/relay.js";
import { answer } from "./support/scripted-bucket.js";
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

test("a website whose root is a folder deep in main keeps its objects", async (t) => {
  main.put("sites/prod/a.jpg", "production's");
  const site = await startRelay(
    t,
    new URL(main.url).origin,
    (request) => void (request.url = `/main/sites/prod${request.url}`),
  );
  for (const attempt of [
    (worker) => command(worker, "reset", "--all", "--yes"),
    (worker) => assert.rejects(commands(worker.url).DeleteObject({ Key: "sites/prod/a.jpg" }), /same storage/),
  ]) {
    await attempt(await workerFor(t, overAnonymous(site.url)));
    assert.equal(textIn(main, "sites/prod/a.jpg"), "production's");
  }
});

test("a reset keeps the copies when the old bucket's domain has moved to a Worker on main", async (t) => {
  readonly.put("a", "old");
  await migrate(await workerFor(t, settings, engines));
  const front = await workerFor(t, { ...signedBucket("MAIN", main.url, credentials.reader), ACCESS: "public" });
  const { output } = await command(await workerFor(t, overAnonymous(front.url)), "reset", "--all", "--yes");
  assert.match(output, /same storage/);
  assert.deepEqual(usersKeys(main), ["a"]);
});

test("a reset spares another route's main that is the same storage", async (t) => {
  main.put("a", "production's");
  const alias = await startRelay(t, new URL(main.url).origin);
  const worker = await workerFor(t, {
    ...settings,
    ...signedBucket("STAGING", `${alias.url}/main`, credentials.writer),
    ALLOW_RESET: true,
    ROUTES: [
      { host: "staging.example", buckets: "STAGING, READONLY" },
      { host: "www.example", buckets: "MAIN" },
    ],
  });
  assert.match((await command(worker, "reset", "--host", "staging.example", "--all", "--yes")).output, /same storage/);
  assert.deepEqual(usersKeys(main), ["a"]);
});

test("the proof leaves room for the write, however many fallbacks deny it", async (t) => {
  for (const key of ["a", "b/c/d/e"]) main.put(`apps/web/pr-1/${key}`, "1");
  readonly.policies.anonymous = allowing(["s3:GetObject"]);
  const more = { SECOND_BUCKET_URL: `${readonly.url}/2`, THIRD_BUCKET_URL: `${readonly.url}/3` };
  const variables = { ...overAnonymous(`${readonly.url}/1`), ...more, FALLBACKS: "READONLY, SECOND, THIRD" };
  const worker = await workerFor(t, { ...variables, MAIN_PREFIX: "apps/web/pr-1" });
  for (const Key of ["new", "b/c/d/e"]) await commands(worker.url).PutObject({ Key, Body: "2" });
  assert.equal(textIn(main, "apps/web/pr-1/b/c/d/e"), "2");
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
  const { ROUTES, ...variables } = forTenants(["acme", "globex"]);
  const own = { host: "acme.example", buckets: "OWN" };
  await worker.redeploy({ ...variables, OWN_BUCKET_URL: "r2://MEDIA", ROUTES: [own, ...ROUTES] });
  assert.deepEqual(await outcome(worker), [false, "unreachable acme/"], "its own route does not ask the fallback");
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

test("a maintenance page is never copied, and never passes for a later version of a copy", async (t) => {
  const keys = ["a.jpg", "page.html", "no-extension"];
  for (const key of [...keys, "first.jpg"]) readonly.put(key, "the file");
  readonly.put("first.html", "the file", { "content-type": "text/html" });
  const worker = await workerFor(t, { ...overAnonymous(readonly.url), COPY_ON_READ: true }, { probe: true });
  for (const key of ["first.html", "first.jpg"]) await copiedOnRead(worker, key);
  const headers = { "content-length": 10, etag: '"page"', ...dated(0) };
  for (const type of ["text/html", "text/plain", "text/xml", "application/json"]) {
    readonly.always = answer(200, { ...headers, "content-type": type }, "Back soon.");
    for (const key of keys) await worker.get(`/${key}`);
    await worker.untilIdle();
    await command(worker, "reset", "--all", "--yes");
    assert.deepEqual(usersKeys(main), ["first.html", "first.jpg"], type);
  }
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
