// `bucket-fallback dev`: its sources, its gate and its life. dev-folder.test.js is about its main.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { root } from "../../scripts/shell.js";
import { eventually, send } from "./support/client.js";
import { credentials } from "./support/credentials.js";
import { asReader, s3Source, startDev } from "./support/dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { cli, emptyFolder, execute } from "./support/project.js";
import { answer, reset, s3Error } from "./support/scripted-bucket.js";

const { production, site } = await scriptedBuckets("production", "site");
const source = s3Source(production);
const served = ({ status, text, headers }) => `${status} ${headers["x-served-from"]} ${text}`;
const withoutKeys = { ...asReader, AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" };
const profileOf = ({ accessKeyId, secretAccessKey }) =>
  `[prod]\naws_access_key_id=${accessKeyId}\naws_secret_access_key=${secretAccessKey}\n`;

test("an application reads production and writes a folder, and production sees only GET and HEAD", async (t) => {
  delete production.policies.anonymous;
  for (const key of ["photos/a b.jpg", "doomed"]) production.put(key, "production's");
  const dev = await startDev(t, source);
  assert.equal(dev.variables.AWS_BUCKET, "production");
  assert.equal(served(await dev.get("/photos/a%20b.jpg?signature=hush")), "200 fallback production's");
  await dev.s3.PutObject({ Key: "photos/new.jpg", Body: "mine" });
  await dev.s3.DeleteObject({ Key: "doomed" });
  production.put("later", "production's");
  assert.equal(readFileSync(`${dev.cwd}/media/photos/new.jpg`, "utf8"), "mine");
  assert.deepEqual(
    (await dev.s3.ListObjectsV2({})).Contents.map(({ Key }) => Key),
    ["later", "photos/a b.jpg", "photos/new.jpg"],
  );
  assert.equal((await dev.get("/doomed")).status, 404);

  const run = (...args) => execute(cli(...args), { cwd: dev.cwd });
  assert.equal((await run("check")).code, 0);
  assert.equal((await run("diff")).stdout, "D doomed\nA photos/new.jpg\n");
  assert.equal((await run("reset", "doomed", "--yes")).code, 0);
  assert.equal((await run("reset", "--all", "--yes")).code, 0);
  assert.deepEqual([readdirSync(`${dev.cwd}/media`), (await dev.get("/doomed")).status], [[".fallback"], 200]);
  assert.deepEqual(
    new Set(
      [...production.requests, ...production.probes].map(({ method }) => method).filter((method) => method !== "HEAD"),
    ),
    new Set(["GET"]),
  );

  assert.equal(await dev.interrupt(), 0);
  assert.match(dev.printed(), /^200 GET \/photos\/a%20b.jpg {2}fallback \(s3:\/\/production\)$/m);
  assert.match(dev.printed(), /6 requests: 0 from the folder, 2 from a source, 1 missing, 2 written, 0 failed/);
  assert.doesNotMatch(dev.printed(), RegExp(`hush|${credentials.reader.secretAccessKey}`));
  assert.throws(() => process.kill(-dev.pid, 0), /ESRCH/, "no process is left");
  assert.equal((await run("diff")).code, 2);
});

test("several sources make a chain, and --header goes to each that is not a folder", async (t) => {
  const cwd = emptyFolder();
  mkdirSync(`${cwd}/fixtures`);
  writeFileSync(`${cwd}/fixtures/a.txt`, "fixture");
  for (const key of ["a.txt", "b.txt"]) site.put(key, "site's");
  for (const key of ["b.txt", "c.txt"]) production.put(`up loads/${key}`, "production's");
  const dev = await startDev(
    t,
    ["fixtures", site.url, "s3://production/up loads", ...source.slice(1), "--header", "X-Team: 1"],
    { cwd },
  );
  const texts = await Promise.all(["a", "b", "c"].map(async (name) => (await dev.get(`/${name}.txt`)).text));
  assert.deepEqual(texts, ["fixture", "site's", "production's"]);
  assert.ok(site.requests.every(({ headers }) => headers["x-team"] === "1" && !headers.authorization));
  await dev.s3.DeleteObject({ Key: "a.txt" });
  assert.deepEqual(readdirSync(`${cwd}/fixtures`), ["a.txt"]);

  site.always = (request, response) =>
    (request.url.endsWith("c.txt") ? s3Error(404, "NoSuchKey") : site.serve)(request, response);
  await dev.get("/c.txt");
  site.always = production.always = reset;
  assert.equal((await dev.get("/c.txt")).text, "production's", "the site's miss is on disk too");
  renameSync(`${cwd}/fixtures`, `${cwd}/moved`);
  assert.ok((await dev.get("/b.txt")).status >= 500, "a folder that is gone is not an empty one");
});

test("check passes over a website, which cannot be listed, once it has read a file", async (t) => {
  site.put("a.jpg", "1");
  site.always = (request, response) => (request.url.endsWith("a.jpg") ? site.serve : answer(404))(request, response);
  const { cwd } = await startDev(t, [site.url]);
  const { code, output } = await execute(cli("check", "--key", "a.jpg"), { cwd });
  assert.equal(code, 0, output);
});

test("a copy from one folder is not taken for an old version of another folder's file", async (t) => {
  const cwd = emptyFolder();
  for (const name of ["first", "second"]) {
    mkdirSync(`${cwd}/${name}`);
    writeFileSync(`${cwd}/${name}/a`, name);
  }
  const first = await startDev(t, ["first", "--keep"], { cwd });
  await first.get("/a");
  await eventually(() => assert.ok(existsSync(`${cwd}/media/a`)));
  await startDev(t, ["second"], { cwd });
  assert.match((await execute(cli("reset", "--all", "--yes"), { cwd })).output, /several dev commands/);
  process.kill(first.pid, "SIGKILL");
  await eventually(() =>
    assert.doesNotMatch(
      execFileSync("ps", ["-A", "-o", "pgid=,stat="], { encoding: "utf8" }),
      RegExp(`^ *${first.pid} [^Z]`, "m"),
    ),
  );
  await first.interrupt();
  assert.equal((await execute(cli("reset", "--all", "--yes"), { cwd })).code, 1);
  assert.equal(readFileSync(`${cwd}/media/a`, "utf8"), "first");
});

test("what was read is served after a restart while the source is down, within the size limit", async (t) => {
  for (const key of ["old", "a", "b", "gone"]) production.put(key, key.repeat(400).slice(0, 400));
  const args = [...source, "--cache-size", "1.5KB"];
  const first = await startDev(t, args);
  for (const key of ["old", "gone", "a", "b", "a"]) await first.get(`/${key}`);
  assert.equal(production.sent, 1600, "the second read of a is a revalidation");
  production.delete("gone");
  production.put("b", "changed");
  assert.deepEqual([(await first.get("/gone")).status, (await first.get("/b")).text], [404, "changed"]);
  await first.s3.PutObject({ Key: "online", Body: "1" });
  await first.interrupt();

  production.always = reset;
  const second = await startDev(t, args, { cwd: first.cwd });
  assert.deepEqual(second.variables.AWS_SECRET_ACCESS_KEY, first.variables.AWS_SECRET_ACCESS_KEY);
  assert.deepEqual(
    [(await second.get("/b")).text, (await second.get("/a", { range: "bytes=1-2" })).text],
    ["changed", "aa"],
  );
  for (const key of ["old", "gone"]) assert.ok((await second.get(`/${key}`)).status >= 500, "a failure is not a miss");
  await second.s3.PutObject({ Key: "offline", Body: "1" });
  assert.match(second.printed(), /cannot be reached/);
  assert.equal((await execute(cli("check"), { cwd: first.cwd })).code, 1);
});

test("--keep copies small and large files into the folder, and a reset never takes the disk for their source", async (t) => {
  const film = randomBytes(40 << 20);
  production.put("a.jpg", "production's", { "cache-control": "max-age=600" });
  production.put("film.mp4", film, { etag: `"${"1".repeat(32)}-2"` });
  const dev = await startDev(t, [...source, "--keep", "--dir", "uploads", "--var", "INDEX_FILE=a.jpg"]);
  assert.equal((await dev.get("/")).text, "production's");
  await dev.get("/film.mp4", { range: "bytes=0-9" });
  await eventually(() => assert.ok(readFileSync(`${dev.cwd}/uploads/film.mp4`).equals(film)), 60);
  production.delete("a.jpg");
  await eventually(async () =>
    assert.equal((await execute(cli("diff"), { cwd: dev.cwd })).stdout, "A a.jpg  (a copy whose source is gone)\n"),
  );
  await execute(cli("reset", "--all", "--yes"), { cwd: dev.cwd });
  assert.equal(readFileSync(`${dev.cwd}/uploads/a.jpg`, "utf8"), "production's");
});

test("a profile's credentials are renewed without a restart, and an expired login names its command", async (t) => {
  const cwd = emptyFolder();
  const env = { ...withoutKeys, AWS_SHARED_CREDENTIALS_FILE: `${cwd}/credentials` };
  writeFileSync(`${cwd}/credentials`, profileOf(credentials.reader));
  for (const key of ["a", "b"]) production.put(key, "1");
  const dev = await startDev(t, [...source, "--profile", "prod"], { cwd, env });
  await dev.get("/a");
  production.always = (request, response) =>
    (request.headers.authorization.includes("=reader/") ? s3Error(400, "ExpiredToken") : production.serve)(
      request,
      response,
    );
  assert.deepEqual([(await dev.get("/a")).status, (await dev.get("/b")).status >= 500], [200, true]);
  assert.equal((await execute(cli("check"), { cwd })).code, 1);
  assert.deepEqual([(await send(dev.url, "/a", { method: "HEAD" })).status, (await dev.get("/a")).status], [200, 200]);
  assert.match(dev.printed(), /has expired; run .*aws sso login --profile prod/);
  writeFileSync(`${cwd}/credentials`, profileOf(credentials.writer));
  assert.equal((await dev.get("/b")).status, 200);
});

test("a credential process is run again when its credentials expire, and the bucket's region is found", async (t) => {
  const cwd = emptyFolder();
  const { accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey } = credentials.reader;
  const script = `require("fs").appendFileSync("calls", "1");
    console.log(JSON.stringify({ ...${JSON.stringify({ Version: 1, AccessKeyId, SecretAccessKey })}, Expiration: new Date(Date.now() + 1000) }))`;
  writeFileSync(`${cwd}/login.cjs`, script);
  writeFileSync(`${cwd}/config`, `[profile prod]\ncredential_process = ${process.execPath} login.cjs\n`);
  production.put("a", "1");
  const elsewhere = s3Error(301, "PermanentRedirect", { "x-amz-bucket-region": "eu-west-2" });
  production.always = (request, response) =>
    (request.headers.authorization.includes("/eu-west-2/") ? production.serve : elsewhere)(request, response);
  const dev = await startDev(t, [...source, "--profile", "prod"], {
    cwd,
    env: { ...withoutKeys, AWS_CONFIG_FILE: `${cwd}/config` },
  });
  const calls = statSync(`${cwd}/calls`).size;
  await eventually(async () =>
    assert.ok((await dev.get("/a")).status === 200 && statSync(`${cwd}/calls`).size > calls),
  );
});

test("foreign host names and origins are refused, and a local page may upload", async (t) => {
  production.put("a", "secret");
  const dev = await startDev(t, source);
  for (const headers of [
    ...["evil.example", "localhost.evil.example", "127.0.0.1.evil.example", "media"].map((host) => ({ host })),
    ...["https://evil.example", "http://localhost.evil.example", "null"].map((origin) => ({ origin })),
  ]) {
    assert.equal((await dev.get("/a", headers)).status, 403, JSON.stringify(headers));
  }
  const origin = "http://localhost:3000";
  const preflight = await send(dev.url, "/production/b", {
    method: "OPTIONS",
    headers: { origin, "access-control-request-method": "PUT" },
  });
  for (const { status, headers } of [preflight, await dev.get("/a", { origin, host: "app.localhost" })]) {
    assert.deepEqual([status < 300, headers["access-control-allow-origin"]], [true, origin]);
  }
  assert.equal(
    (await send(dev.url, "/production/b", { method: "PUT", body: "1" })).status,
    403,
    "a write needs the client key",
  );

  const open = await startDev(t, [...source, "--listen", "127.0.0.1", "--client-key", "app:hush-secret"]);
  assert.deepEqual(
    [(await open.get("/a", { host: "media:8787" })).status, (await open.get("/a", { host: "evil.example" })).status],
    [200, 403],
  );
  assert.doesNotMatch(open.printed(), /hush/);
});

test("each common mistake gets one sentence, and creates no folder", async () => {
  const cwd = emptyFolder();
  writeFileSync(
    `${cwd}/config`,
    "[profile sso]\nsso_start_url=https://sso.invalid\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r\n",
  );
  site.always = s3Error(404, "NoSuchKey");
  const noKeys = { ...withoutKeys, HOME: cwd, AWS_CONFIG_FILE: `${cwd}/config` };
  production.policies = {};
  for (const [args, expected, env = asReader] of [
    [[], /name a source/],
    [[site.url, "--port", new URL(site.url).port], /port \d+ is in use/],
    [[...source, "--profile", "typo"], /profile typo does not exist/],
    [[...source, "--profile", "sso"], /run "aws sso login --profile sso"/, noKeys],
    [source, /s3:\/\/production has denied access/],
    [source, /no AWS credentials/, noKeys],
    [[site.url, "--listen"], /needs --client-key/],
    [["./absent"], /does not exist/],
    [["."], /overlap/],
    [[site.url, "--dir", ".."], /holds your project/],
    [["r2://media"], /--endpoint-url/],
  ]) {
    const { code, output } = await execute(cli("dev", "--port=0", ...args), { cwd, env, timeout: 30_000 });
    assert.match(output, /^error: [^\n]+\n$/);
    assert.match(output, expected);
    assert.deepEqual([code, existsSync(`${cwd}/media`)], [2, false]);
  }
  const { output } = await execute(cli("dev", "--port=0", site.url, "--var", "TIMEOUT_MS=soon"), {
    cwd,
    timeout: 30_000,
  });
  assert.match(output, /TIMEOUT_MS/);
});

test("npm start serves the demo's folders", async (t) => {
  const dev = await startDev(t, [], { cwd: root, env: { ...process.env, PORT: "0" }, command: ["npm", "start"] });
  const replies = await Promise.all(["/hello.txt", "/borrowed.txt", "/missing.txt"].map((path) => dev.get(path)));
  assert.deepEqual(
    replies.map(({ status, headers }) => `${status} ${headers["x-served-from"]}`),
    ["200 main", "200 fallback", "404 undefined"],
  );
});
