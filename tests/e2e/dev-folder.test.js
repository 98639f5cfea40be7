// A plain folder as main. It also runs the other providers' suites, in conformance.test.js and s3.test.js.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { test } from "node:test";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { Paths } from "../../cli/dev/folder/paths.js";
import { eventually, open } from "./support/client.js";
import { s3Source, startDev } from "./support/dev.js";
import { clientOf } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { cli, emptyFolder, execute, succeed } from "./support/project.js";

const { production } = await scriptedBuckets("production");
const source = s3Source(production);
const keysOf = async (dev, input) => ((await dev.s3.ListObjectsV2(input)).Contents ?? []).map(({ Key }) => Key);

test("a file that is added, edited or removed by hand shows at once, and git sees only the files", async (t) => {
  production.put("a.css", "production's");
  const dev = await startDev(t, source);
  const file = `${dev.cwd}/media/a.css`;
  const read = async () => {
    const { text, headers } = await dev.get("/a.css");
    return [text, headers["content-type"], headers["x-amz-meta-by"]];
  };
  writeFileSync(file, "added");
  assert.deepEqual(await read(), ["added", "text/css", undefined]);
  const { ETag } = await dev.s3.PutObject({
    Key: "a.css",
    Body: "upload",
    ContentType: "text/plain",
    Metadata: { by: "app" },
  });
  assert.deepEqual(await read(), ["upload", "text/plain", "app"]);
  writeFileSync(file, "edited by hand");
  assert.deepEqual(
    [await read(), (await dev.get("/a.css", { "if-none-match": ETag })).status],
    [["edited by hand", "text/css", undefined], 200],
  );
  await succeed(["git", "init"], { cwd: dev.cwd });
  assert.equal(await succeed(["git", "status", "--short", "-uall"], { cwd: dev.cwd }), "?? media/a.css\n");
  rmSync(`${dev.cwd}/media`, { recursive: true });
  assert.equal((await dev.get("/a.css")).text, "production's");
  await dev.s3.PutObject({ Key: "a.css", Body: "again" });
  assert.equal(readFileSync(file, "utf8"), "again");
});

test("no key or symbolic link leads out of the folder, or into the command's own files", async (t) => {
  const outside = emptyFolder();
  writeFileSync(`${outside}/secret`, "secret");
  const dev = await startDev(t, [...source, "--dir", "."]);
  symlinkSync(outside, `${dev.cwd}/folder`);
  symlinkSync(`${outside}/secret`, `${dev.cwd}/file`);
  for (const path of ["/file", "/folder/secret", "/..%2fsecret", "/.bucket-fallback/dev.json", "//etc/passwd"]) {
    assert.ok([400, 404].includes((await dev.get(path)).status), path);
  }
  for (const Key of ["file", "folder/secret", "folder/new", ".bucket-fallback/dev.json"]) {
    await assert.rejects(dev.s3.PutObject({ Key, Body: "1" }), { name: "KeyNotStorable" });
    await dev.s3.DeleteObject({ Key });
  }
  assert.deepEqual(
    [await keysOf(dev, {}), readdirSync(outside), readFileSync(`${outside}/secret`, "utf8")],
    [[], ["secret"], "secret"],
  );
});

test("a key that the file system cannot hold is refused, and is still served from production and deleted", async (t) => {
  const unstorable = ["file/inside", "folder", "n".repeat(256), "two//slashes"];
  for (const key of unstorable) production.put(key, "production's");
  const dev = await startDev(t, source);
  for (const Key of ["file", "folder/inside"]) await dev.s3.PutObject({ Key, Body: "kept" });
  for (const Key of unstorable) {
    await assert.rejects(dev.s3.PutObject({ Key, Body: "1" }), /Main is a folder, and cannot hold that key/);
    assert.equal((await dev.get(`/${Key}`)).text, "production's");
    await dev.s3.DeleteObject({ Key });
    assert.equal((await dev.get(`/${Key}`)).status, 404);
  }
  assert.deepEqual(
    [await keysOf(dev, {}), readdirSync(`${dev.cwd}/media/.fallback/tmp`)],
    [["file", "folder/inside"], []],
  );
  assert.match(dev.printed(), /cannot hold "file\/inside", because "file" is a file/);
});

test("on a file system that ignores case, another spelling is refused", async () => {
  // `/proc/PID` finds a thread by its id and does not list it, just as such a file system treats another spelling.
  const thread = readdirSync("/proc/self/task").find((id) => id !== `${process.pid}`);
  await assert.rejects(new Paths("/proc", { ignoresCase: true }).locate(`${thread}/status`), /only in its case/);
  assert.ok((await new Paths("/proc", { ignoresCase: true }).locate(`${process.pid}/status`)).stats);
});

test("a file that is overwritten during a download is cut, and never mixed", async (t) => {
  const dev = await startDev(t, source);
  writeFileSync(`${dev.cwd}/media/big`, Buffer.alloc(60 << 20, "A"));
  const response = await open(dev.url, "/big");
  writeFileSync(`${dev.cwd}/media/big`, Buffer.alloc(60 << 20, "B"), { flag: "r+" });
  await assert.rejects(response.toArray());
});

test("nothing is written through a link that has taken the folder's place", async (t) => {
  const outside = emptyFolder();
  const dev = await startDev(t, source);
  await dev.s3.PutObject({ Key: "a", Body: "1" });
  rmSync(`${dev.cwd}/media`, { recursive: true });
  symlinkSync(outside, `${dev.cwd}/media`);
  await assert.rejects(dev.s3.PutObject({ Key: "a", Body: "1" }));
  assert.deepEqual(readdirSync(outside), []);
});

test("an upload that is cut leaves the old file", async (t) => {
  const dev = await startDev(t, source);
  await dev.s3.PutObject({ Key: "a", Body: "old" });
  const client = clientOf(
    dev.url,
    { id: "dev", secret: dev.variables.AWS_SECRET_ACCESS_KEY },
    { requestChecksumCalculation: "WHEN_REQUIRED" },
  );
  const url = await getSignedUrl(client, new PutObjectCommand({ Bucket: "production", Key: "a" }));
  const upload = request(url, { method: "PUT", headers: { "content-length": 2 << 20 } });
  upload.write(Buffer.alloc(1 << 20));
  const staged = () => readdirSync(`${dev.cwd}/media/.fallback/tmp`).length;
  await eventually(() => assert.equal(staged(), 1));
  assert.equal((await dev.get("/a")).text, "old");
  await once(upload.destroy(), "error");
  await eventually(() => assert.equal(staged(), 0));
  assert.equal(readFileSync(`${dev.cwd}/media/a`, "utf8"), "old");
});

test("a listing pages through 3,000 files in order, and reads none of them", async (t) => {
  const cwd = emptyFolder();
  const keys = [];
  for (const folder of ["a", "a-b", "a/b", "é"]) {
    mkdirSync(`${cwd}/media/${folder}`, { recursive: true });
    for (let number = 0; number < 750; number++) keys.push(`${folder}/${number}.bin`);
  }
  for (const key of keys) {
    writeFileSync(`${cwd}/media/${key}`, "");
    // To hash these sparse files would take hours.
    truncateSync(`${cwd}/media/${key}`, 2 ** 32);
  }
  const dev = await startDev(t, source, { cwd });
  const listed = [];
  for (let page = {}; page.IsTruncated !== false;) {
    page = await dev.s3.ListObjectsV2({ ContinuationToken: page.NextContinuationToken });
    listed.push(...page.Contents.map(({ Key }) => Key));
  }
  assert.deepEqual(listed, keys.toSorted());
  assert.deepEqual(
    (await dev.s3.ListObjectsV2({ Delimiter: "/" })).CommonPrefixes.map(({ Prefix }) => Prefix),
    ["a-b/", "a/", "é/"],
  );
});

test("a folder in a later format is refused and left alone", async () => {
  const cwd = emptyFolder();
  mkdirSync(`${cwd}/media/.fallback`, { recursive: true });
  writeFileSync(`${cwd}/media/.fallback/format`, "2\n");
  assert.match(
    (await execute(cli("dev", production.url, "--port=0"), { cwd, timeout: 30_000 })).output,
    /a later release/,
  );
  assert.deepEqual(readdirSync(`${cwd}/media/.fallback`), ["format"]);
});
