// A look-up must say what a real request gets. `conformance.test.js` shows the same for ranges and conditions.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin } from "./support/migration.js";
import { command, forkOf, usersKeys } from "./support/operator.js";
import { s3Error } from "./support/scripted-bucket.js";
import { presign, TEAM_PASSWORD, tokenPath } from "./support/visitors.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const fork = forkOf(readonly, main);
const explain = (worker, url) => admin(worker, `explain?${new URLSearchParams({ url })}`);

test("a look-up gives the status that a visitor gets, with the reason", async (t) => {
  const ROUTES = [
    { prefix: "team/", access: "team" },
    { prefix: "void/", buckets: [] },
  ];
  const settings = { INDEX_FILE: "index.html", STRIP_PATH: "/wp", PRIVATE_FOLDERS: "invoices", ROUTES, TEAM_PASSWORD };
  const worker = await workerFor(t, { ...fork, ...settings });
  for (const key of [
    "cat.jpg",
    "docs/index.html",
    "my cat.jpg",
    "fork/dog.jpg",
    "invoices/1",
    "team/1",
    "gone",
    "archived",
  ])
    readonly.put(key, key);
  await commands(worker.url).DeleteObject({ Key: "gone" });
  readonly.always = (request, response) =>
    (request.method === "GET" && /archived/.test(request.url) ? s3Error(403, "InvalidObjectState") : readonly.serve)(
      request,
      response,
    );
  const link = await presign(`${worker.url}/invoices/1`, app);
  for (const [path, status, key, reason] of [
    ["/fork/cat.jpg", 200, "cat.jpg", /READONLY serves it/],
    ["/fork/dog.jpg", 200, "fork/dog.jpg", /serves it/],
    ["/docs/", 200, "docs/index.html", /serves it/],
    ["/my+cat.jpg", 200, "my cat.jpg", /serves it/],
    ["/cat.jpg?v=2", 200, "cat.jpg", /serves it/],
    ["/wp/x/../cat.jpg", 200, "cat.jpg", /serves it/],
    [link, 200, "invoices/1", /serves it/],
    [`${tokenPath(app, { prefix: "" })}/invoices/1`, 200, "invoices/1", /serves it/],
    ["/docs", 301, "docs", /folder/],
    [link.replace(/(Date=\d{8}T)\d{6}/, "$1000000").replace(/Expires=\d+/, "Expires=0"), 403, "invoices/1", /expired/],
    ["/invoices/1", 403, "invoices/1", /signed/],
    ["/team/1", 403, "team/1", /team/],
    ["/archived", 502, "archived", /READONLY fails/],
    ["/gone", 404, "gone", /deleted/],
    ["/void/a", 404, "void/a", /no buckets/],
    ["/absent", 404, "absent", /No bucket has it/],
    ["/%ff", 400, null, /UTF-8/],
  ]) {
    // A browser resolves the dots before it asks.
    const real = await worker.get(path.replace("/x/..", ""));
    for (const url of [path, worker.url + path]) {
      const told = await explain(worker, url);
      assert.deepEqual([told.status, real.status, told.key], [status, status, key], path);
      assert.equal(told.served_by?.toLowerCase(), real.headers["x-served-bucket"], path);
      assert.match(told.reason, reason);
      assert.doesNotMatch(JSON.stringify(told), /eyJ|Signature=/);
    }
  }
});

test("a look-up tells the cache's part, and neither copies nor stores", async (t) => {
  const variables = { ...fork, READONLY_EDGE_TTL: 60 };
  const worker = await workerFor(t, { ...variables, COPY_ON_READ: true }, { probe: true });
  readonly.put("a", "1");
  for (const query of ["url=/a", "key=a", "url=/a"]) {
    assert.equal((await admin(worker, `explain?${query}`)).cache, "MISS");
    await worker.untilIdle();
  }
  assert.deepEqual(main.keys(), []);

  await worker.redeploy(variables);
  await worker.get("/a");
  await worker.untilIdle();
  readonly.remove("a");
  const { status, cache, buckets } = await explain(worker, "/a");
  assert.deepEqual([status, cache, buckets.map(({ outcome }) => outcome)], [200, "HIT", ["miss", "miss"]]);
  assert.deepEqual([(await worker.get("/a")).status, usersKeys(main)], [200, []]);
});

test("a real file to read is found as a visitor's URL finds it, and a missing prefix is suggested", async (t) => {
  const worker = await workerFor(t, { ...fork, INDEX_FILE: "index.html" });
  for (const key of ["a/index.html", "fork/dog.jpg", "my cat.jpg", "site/uploads/2026/cat.jpg", "gone"])
    readonly.put(key, key);
  await commands(worker.url).DeleteObject({ Key: "gone" });
  for (const path of ["/a/", "/fork/dog.jpg", "/fork/my+cat.jpg?v=2"])
    for (const given of [path, worker.url + path])
      assert.equal((await command(worker, "check", "--key", given)).code, 0, given);
  const problem = async (key) => (await admin(worker, `check?${new URLSearchParams({ key })}`)).problems.join();
  for (const given of ["/gone", `${worker.url}/gone`]) assert.match(await problem(given), /deleted/);
  const many = [...Array(7).fill("/my+cat.jpg"), "/gone"].flatMap((path) => ["--key", worker.url + path]);
  const { code, stdout } = await command(worker, "check", ...many);
  assert.deepEqual([code, /deleted/.test(stdout)], [1, true], stdout);
  assert.equal((await admin(worker, "explain?key=/fork/my%2Bcat.jpg%3Fv=2")).status, 200);
  assert.match(await problem("uploads/2026/cat.jpg"), /READONLY_PREFIX to "site"/);
  assert.match(await problem("files/gone"), /STRIP_PATH to "\/files"/);
  readonly.remove("a/index.html").remove("fork/dog.jpg").remove("my cat.jpg").remove("gone");
  assert.match((await explain(worker, "/2026/cat.jpg")).hint, /READONLY_PREFIX to "site\/uploads"/);
});

test("a look-up leaves a stale cache entry as it is", async (t) => {
  const worker = await workerFor(t, fork, { probe: true });
  const rules = { refreshed: "stale-while-revalidate", kept: "stale-if-error" };
  for (const [key, rule] of Object.entries(rules)) {
    readonly.put(key, "one", { "cache-control": `max-age=1, ${rule}=600` });
    await worker.get(`/${key}`);
    await worker.untilIdle();
    readonly.put(key, "two", { "cache-control": "max-age=600" });
  }
  await eventually(async () => assert.equal((await explain(worker, "/refreshed")).cache, "STALE"));
  await eventually(async () => assert.notEqual((await admin(worker, "explain?url=/kept&method=HEAD")).cache, "HIT"));
  await worker.untilIdle();
  readonly.always = s3Error(500, "InternalError");
  for (const key of Object.keys(rules)) assert.equal((await worker.get(`/${key}`)).text, "one", key);
});

test("a hint adds to the folders that STRIP_PATH already names", async (t) => {
  readonly.put("cat.jpg", "1");
  const worker = await workerFor(t, { ...fork, STRIP_PATH: "/wp" });
  assert.match((await explain(worker, "/wp/files/cat.jpg")).hint, /STRIP_PATH to "\/wp\/files"/);
});
