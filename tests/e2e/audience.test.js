// Who can read: private folders, the team's sign-in, ACLs, and what `check` says of them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin } from "./support/migration.js";
import { command, forkOf, textIn } from "./support/operator.js";
import { postPassword, presign, TEAM_PASSWORD, teamCookie } from "./support/visitors.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const fork = forkOf(readonly, main);
const previews = { host: "{tenant}.media.test", buckets: ["MAIN", "READONLY"] };
const statuses = (worker, paths, headers) =>
  Promise.all(paths.map(async (path) => (await worker.get(path, headers)).status));

for (const [name, fence] of [
  ["PRIVATE_FOLDERS", { PRIVATE_FOLDERS: "my résumés, index.html" }],
  ["a route", { ROUTES: ["my résumés/", "index.html"].map((prefix) => ({ prefix, access: "signed" })) }],
]) {
  test(`a private folder is closed under every spelling, by ${name}`, async (t) => {
    const secret = "my résumés/index.html";
    const settings = { STRIP_PATH: "/wp", INDEX_FILE: "index.html", NOT_FOUND_FILE: secret, READONLY_EDGE_TTL: 60 };
    const worker = await workerFor(t, { ...fork, ...settings, ...fence });
    readonly.vendor = "r2";
    for (const key of [secret, "index.html"]) readonly.put(key, "secret");
    readonly.put("cat.jpg", "cat");
    const link = await presign(`${worker.url}/fork/${encodeURI(secret)}`, app);
    const hit = await eventually(async () => {
      const reply = await worker.get(link);
      assert.deepEqual([reply.text, reply.headers["x-cache"]], ["secret", "HIT"]);
      return reply;
    });
    assert.match(hit.headers["cache-control"], /^private/);

    const folders = ["my résumés", "my résumés".normalize("NFD"), "MY RÉSUMÉS", "my+résumés"].map(encodeURI);
    for (const start of ["", "/", "/fork", "/wp", "/%77p/"]) {
      for (const path of folders.flatMap((folder) =>
        ["", "/", "%2Findex.html", "//index.html"].map((end) => `${start}/${folder}${end}`),
      )) {
        const { status, text } = await worker.get(path);
        assert.ok([403, 404].includes(status) && text !== "secret", `${path} gave ${status}`);
      }
    }
    readonly.requests.length = 0;
    assert.deepEqual(await statuses(worker, ["/", "/wp/", `/${encodeURI(secret)}`]), [403, 403, 403]);
    assert.deepEqual(readonly.requests, []);
    const open = await worker.get("/wp/cat.jpg");
    assert.deepEqual([open.text, open.headers["cache-control"]], ["cat", undefined]);
  });
}

test("a fence after the previews' route holds, and uploads into it still go to the fork", async (t) => {
  const ROUTES = [
    { ...previews, access: "public" },
    { prefix: "invoices/", access: "signed" },
  ];
  const worker = await workerFor(t, { ...fork, ROUTES, MAIN_PREFIX: "forks/{tenant}", LOCAL_HOST: "pr-1.media.test" });
  await commands(worker.url).PutObject({ Key: "invoices/1.pdf", Body: "invoice" });
  assert.equal(textIn(main, "forks/pr-1/invoices/1.pdf"), "invoice");
  assert.equal((await worker.get("/invoices/1.pdf")).status, 403);
  assert.equal((await worker.get(await presign(`${worker.url}/invoices/1.pdf`, app))).text, "invoice");
});

test("the team signs in once, for every preview, and only until the password changes", async (t) => {
  const variables = {
    ...fork,
    ACCESS: "team",
    TEAM_PASSWORD,
    ROUTES: [previews, { prefix: "invoices/", access: "signed" }],
    MAIN_PREFIX: "forks/{tenant}",
    LOCAL_HOST: "pr-1.media.test",
    RESPONSE_HEADERS: { "CDN-Cache-Control": "max-age=60" },
    CORS_ORIGINS: "https://staging.test",
    LOG_REQUESTS: true,
  };
  const worker = await workerFor(t, variables);
  for (const key of ["cat.jpg", "invoices/1.pdf"])
    readonly.put(key, key, { "cache-control": "public, s-maxage=60, max-age=60" });
  const reply = await postPassword(worker.url, { password: TEAM_PASSWORD }, { host: "pr-1.media.test" });
  assert.match(reply.headers["set-cookie"][0], /; Path=\/; HttpOnly; SameSite=Lax; Domain=media\.test$/);
  const member = { host: "pr-2.media.test", cookie: `a=b; ${reply.headers["set-cookie"][0].split(";")[0]}; c=d` };

  const { headers } = await eventually(async () => {
    const hit = await worker.get("/cat.jpg", { ...member, origin: "https://staging.test" });
    assert.deepEqual([hit.text, hit.headers["x-cache"]], ["cat.jpg", "HIT"]);
    return hit;
  });
  assert.deepEqual(
    ["cache-control", "cdn-cache-control", "access-control-allow-credentials"].map((name) => headers[name]),
    ["private, max-age=60", undefined, "true"],
  );
  const unchanged = await worker.get("/cat.jpg", { ...member, "if-none-match": headers.etag });
  assert.deepEqual([unchanged.status, unchanged.headers["cache-control"]], [304, "private, max-age=60"]);
  assert.deepEqual(await statuses(worker, ["/cat.jpg", "/absent.jpg"], { host: member.host }), [403, 403]);
  assert.deepEqual(
    await statuses(worker, ["/invoices/1.pdf", "/fork?list-type=2", "/absent.jpg"], member),
    [403, 403, 404],
  );
  assert.equal((await worker.send("/fork/cat.jpg", { method: "DELETE", headers: member })).status, 403);
  assert.equal(
    (await worker.get("/cat.jpg", { ...member, cookie: member.cookie.replace(/team=\d/, "team=9") })).status,
    403,
  );
  assert.equal((await worker.get(await presign(`${worker.url}/cat.jpg`, app))).text, "cat.jpg");
  assert.doesNotMatch(JSON.stringify([worker.logs, main.requests, readonly.requests]), /hush|fallback-team/);

  await worker.redeploy({ ...variables, TEAM_PASSWORD: "another" });
  assert.equal((await worker.get("/cat.jpg", member)).status, 403);
});

test("the return address stays on the site", async (t) => {
  const worker = await workerFor(t, { ...fork, ACCESS: "team", TEAM_PASSWORD });
  const after = async (next) => (await postPassword(worker.url, { password: TEAM_PASSWORD, next })).headers.location;
  assert.equal(await after("/a%20b.jpg?v=2"), "/a%20b.jpg?v=2");
  const member = await teamCookie(worker.url);
  for (const next of [
    "//evil.test",
    "/\\evil.test",
    "/\t/evil.test",
    "https://evil.test",
    "javascript:1",
    "/a\r\nb: c",
    "",
  ]) {
    assert.equal(await after(next), "/.fallback/login");
    assert.equal((await worker.get(`/.fallback/login?${new URLSearchParams({ next })}`, member)).status, 200);
  }
  const form = await worker.get("/%22%3E%3Cb%3E.jpg?a='&{message}", { accept: "text/html" });
  assert.equal(form.status, 403);
  assert.match(form.text, /action="\/\.fallback\/login\?next=[\w%.]+"/);
});

test("guessing the password is slowed, for the guesser alone", async (t) => {
  const worker = await workerFor(t, { ...fork, ACCESS: "team", TEAM_PASSWORD });
  const guess = (password, address) => postPassword(worker.url, { password }, { "cf-connecting-ip": address });
  const replies = await Promise.all(Array.from({ length: 30 }, (_, index) => guess(`${index}`, `2001:db8::${index}`)));
  assert.deepEqual(replies.map(({ status }) => status).sort(), [...Array(10).fill(403), ...Array(20).fill(429)]);
  assert.ok(replies.every(({ headers }) => !headers["set-cookie"]));
  assert.equal((await guess(TEAM_PASSWORD, "2001:db8::ffff")).status, 429);
  assert.equal((await guess(TEAM_PASSWORD, "192.0.2.1")).status, 303);
});

test("an ACL that would hide a public file is refused, unless IGNORE_ACLS is set", async (t) => {
  // The application's own host needs signatures, but the visitors' host does not.
  const variables = {
    ...fork,
    PRIVATE_FOLDERS: "invoices",
    ROUTES: [{ host: "127.0.0.1", prefix: "b", access: "signed" }],
  };
  const worker = await workerFor(t, variables);
  const s3 = commands(worker.url);
  for (const Key of ["a.jpg", "b.jpg", "invoices/1.pdf"]) await s3.PutObject({ Key, Body: "1", ACL: "private" });
  for (const [Key, ACL] of [
    ["a.jpg", "private"],
    ["a.jpg", "bucket-owner-full-control"],
    ["b.jpg", "private"],
  ]) {
    await assert.rejects(s3.PutObjectAcl({ Key, ACL }), /PRIVATE_FOLDERS.*IGNORE_ACLS/);
  }
  await s3.PutObjectAcl({ Key: "a.jpg", ACL: "public-read" });
  await s3.PutObjectAcl({ Key: "invoices/1.pdf", ACL: "private" });
  const grants = async (Key) => (await s3.GetObjectAcl({ Key })).Grants.length;
  assert.deepEqual([await grants("a.jpg"), await grants("invoices/1.pdf")], [2, 1]);
  await worker.redeploy({ ...variables, IGNORE_ACLS: true });
  await commands(worker.url).PutObjectAcl({ Key: "a.jpg", ACL: "private" });
});

test("check says who can read each route, and warns when strangers can read a private bucket", async (t) => {
  readonly.put("cat.jpg", "cat");
  const worker = await workerFor(t, fork);
  const { code, stdout } = await command(worker, "check");
  assert.equal(code, 0);
  assert.match(stdout, /^route +The default route \(MAIN → READONLY\) can be read by anyone/m);
  assert.match(stdout, /^warning Bucket READONLY is private, and anyone can read every file/m);

  const team = { ...fork, ACCESS: "team", TEAM_PASSWORD, PRIVATE_FOLDERS: "invoices" };
  await worker.redeploy(team);
  assert.deepEqual((await admin(worker, "check")).warnings, []);
  assert.match((await command(worker, "selftest")).stdout, / 0 failed/);
  await worker.redeploy({
    ...team,
    MAIN_PREFIX: "{tenant}",
    ROUTES: [previews, { prefix: "logos/", access: "public" }],
  });
  const { routes, warnings } = await admin(worker, "check");
  assert.deepEqual(
    routes.map(({ prefix, access }) => `${prefix} ${access}`),
    ["invoices/ signed", " team", "logos/ public", " team"],
  );
  assert.match(warnings[1], /READONLY is private, and anyone can read the files under logos\/ /);
});
