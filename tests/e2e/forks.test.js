// A fork for each preview: its changes, its reset, its keys, and the admin page's view of it.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { AwsV4Signer } from "aws4fetch";
import { screenshot, sharedBrowser, signIn } from "./support/browser.js";
import { eventually, pathOf } from "./support/client.js";
import { app, forks } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN, engines } from "./support/migration.js";
import { cli, execute } from "./support/project.js";
import { boto3 } from "./support/python.js";
import { credentials, signedBucket } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const team = { id: "team", secret: "hush-team-secret", access: "write", tenants: ["pr-1", "team-*"] };
const settings = {
  ...{ MAIN_PREFIX: "forks/{tenant}", ADMIN_TOKEN, ALLOW_RESET: true, CLIENT_KEYS: [app, team] },
  ...{ COPY_ON_READ: true, MAIN_EDGE_TTL: 600 },
  ROUTES: [
    { host: "{tenant}.example", prefix: "own/", buckets: "MAIN" },
    { host: "{tenant}.example", buckets: "MAIN, READONLY" },
  ],
};
const { production, kinds } = await forks(settings);
const { readonly, urls } = await scriptedBuckets("readonly");
const browser = await sharedBrowser();
const svg = (colour, more = "") =>
  `<svg xmlns="http://www.w3.org/2000/svg" width="90" height="60"><rect width="90" height="60" fill="${colour}"/>${more}</svg>`;
const long = ["long", ...Array(4).fill("k".repeat(246))].join("/");
const borrowed = ["a.txt", "b.txt", "c.txt", "img/logo.svg", long];
for (const key of borrowed) await production.put(key, key.endsWith(".svg") ? svg("teal") : "production's");

/** The S3 endpoint on one host. */
const on =
  (worker, host, { id, secret } = app) =>
  async (method, path, body, { signQuery, headers: more } = {}) => {
    const credentials = { accessKeyId: id, secretAccessKey: secret, service: "s3", region: "auto" };
    const { url, headers } = await new AwsV4Signer({
      method,
      url: `http://${host}/fork${path}`,
      headers: more,
      signQuery,
      ...credentials,
    }).sign();
    return worker.send(url.pathname + url.search, { method, body, headers: { ...Object.fromEntries(headers), host } });
  };

async function changes(worker, query) {
  const lines = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await admin(worker, `changes?${query}&cursor=${cursor}`);
    lines.push(...page.changes.map(({ key, change, size }) => `${change} ${key} ${size}`));
    cursor = page.cursor;
  }
  return lines;
}

const tryReset = (worker, body, host) =>
  worker.send("/.fallback/reset", {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_TOKEN}`, ...(host && { host }) },
    body: JSON.stringify(body),
  });

for (const [kind, worker, main] of kinds) {
  const run = (args, input) => execute(cli(args[0], worker.url, ...args.slice(1)), { env: { ADMIN_TOKEN }, input });
  const keysOf = async (tenant) => (await main.keys()).filter((key) => key.startsWith(`forks/${tenant}/`));

  describe(`over ${kind}`, () => {
    test("a fork's changes are listed, and a reset undoes them in that fork alone", async () => {
      const host = "pr-1.example";
      const [s3, read] = [on(worker, host), (key) => worker.get(pathOf(key), { host })];
      await on(worker, "pr-10.example")("PUT", "/a.txt", "another fork's");
      await read("c.txt");
      await eventually(async () => assert.equal((await read("c.txt")).headers["x-served-from"], "main"));
      for (const key of ["b.txt", long, "never", "a.txt"]) await s3("DELETE", pathOf(key));
      for (const key of ["a.txt", "new/1", "own/invoice"]) await s3("PUT", pathOf(key), "fork");
      await s3("POST", "/new/open?uploads");
      const expected = [
        "modified a.txt 4",
        "deleted b.txt 12",
        `deleted ${long} 12`,
        "added new/1 4",
        "added own/invoice 4",
      ];
      assert.deepEqual(await changes(worker, `host=${host}`), expected);
      assert.deepEqual(await changes(worker, `host=${host}&prefix=new/`), expected.slice(3, 4));

      await eventually(async () => assert.equal((await read("a.txt")).headers["x-cache"], "HIT"));
      assert.deepEqual(await admin(worker, "reset", { host, key: "a.txt" }), { removed: 2, done: true });
      await admin(worker, "reset", { host, key: "b.txt" });
      assert.deepEqual([(await read("a.txt")).text, (await read("b.txt")).text], ["production's", "production's"]);
      assert.deepEqual(await admin(worker, "reset", { host, prefix: "new/" }), { removed: 2, done: true });
      assert.doesNotMatch((await s3("GET", "?uploads")).text, /<Upload>/);

      for (let index = 0; index < 40; index++) await s3("PUT", `/many/${index}`, "1");
      const answers = [];
      while (!answers.at(-1)?.done) answers.push(await admin(worker, "reset", { host, prefix: "" }));
      assert.ok(answers.length > 1 && answers.length < 6, `${answers.length} calls`);
      assert.deepEqual(await changes(worker, `host=${host}`), []);
      assert.deepEqual(
        (await keysOf("pr-1")).filter((key) => !/probe/.test(key)),
        [],
      );
      assert.equal(
        (await read("own/invoice")).status,
        404,
        "an upload under a route with no fallback is the fork's too",
      );
      assert.equal((await worker.get("/a.txt", { host: "pr-10.example" })).text, "another fork's");
      assert.deepEqual(await production.keys(), borrowed);
    });

    test("an upload and a copy are stored with no header that they did not come with", async () => {
      const [s3, host] = [on(worker, "plain.example"), "plain.example"];
      await s3("PUT", "/new", "fork");
      await worker.get("/c.txt", { host });
      await eventually(async () => assert.ok((await keysOf("plain")).includes("forks/plain/c.txt")));
      for (const path of ["/new", "/c.txt"]) {
        const { headers } = await worker.get(path, { host });
        assert.deepEqual([headers["x-served-from"], headers["cache-control"]], ["main", undefined]);
      }
      while (!(await admin(worker, "reset", { host, prefix: "" })).done);
    });

    test("a virtual-hosted request stays in its fork, even for a folder with the bucket's name", async () => {
      const host = "virtual.example";
      assert.equal((await on(worker, `fork.${host}`)("PUT", "/a", "1")).status, 200);
      assert.deepEqual(await changes(worker, `host=${host}`), ["added fork/a 1"]);
      const s3 = on(worker, `fork.${host}`);
      const [, id] = /<UploadId>(.*?)</.exec((await s3("POST", "/b?uploads")).text);
      const { etag } = (await s3("PUT", `/b?partNumber=1&uploadId=${id}`, "2")).headers;
      const parts = `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${etag}</ETag></Part></CompleteMultipartUpload>`;
      const location = new URL(/<Location>(.*?)</.exec((await s3("POST", `/b?uploadId=${id}`, parts)).text)[1]);
      assert.equal((await worker.get(location.pathname, { host: location.host })).text, "2");
      while (!(await admin(worker, "reset", { host, prefix: "" })).done);
    });

    test("a reset that does not name one part of one fork is refused", async () => {
      const host = "pr-10.example";
      for (const [status, body] of [
        [400, { host }],
        [400, { host, key: "a.txt", prefix: "" }],
        [400, { host, key: "" }],
        [400, { host, prefix: "/" }],
        [400, { host: "", prefix: "" }],
        [400, { hots: host, prefix: "" }],
        [400, { host: "pr-1.example", prefix: "../pr-10/" }],
        [400, { host, prefix: ".fallback/" }],
        [403, { prefix: "" }],
        [403, { host: "example", prefix: "" }],
        [403, { host: "pr-1/../pr-10.example".replaceAll("/", "\\"), prefix: "" }],
      ]) {
        assert.equal((await tryReset(worker, body)).status, status, JSON.stringify(body));
      }
      assert.ok((await keysOf("pr-10")).includes("forks/pr-10/a.txt"));
    });

    test("a key with tenants is refused on every other host", async () => {
      for (const [host, status] of [
        ["pr-1.example", 200],
        ["team-a.example", 200],
        ["pr-10.example", 403],
        ["other.org", 403],
      ]) {
        const s3 = on(worker, host, team);
        const { fields } = await boto3(
          `http://${host}`,
          team,
          'print(json.dumps(s3.generate_presigned_post("fork", "keyed")))',
        );
        const form = new FormData();
        for (const [name, value] of Object.entries({ ...fields, file: new Blob(["1"]) })) form.append(name, value);
        const encoded = new Response(form);
        const replies = [
          await s3("GET", "/a.txt"),
          await s3("GET", "/a.txt", undefined, { signQuery: true }),
          await s3("GET", "?list-type=2"),
          await s3("PUT", "/keyed", "1"),
          await s3("PUT", "/keyed", "", { headers: { "x-amz-copy-source": "fork/b.txt" } }),
          await worker.send("/fork", {
            method: "POST",
            headers: { host, ...Object.fromEntries(encoded.headers) },
            body: await encoded.text(),
          }),
        ];
        assert.deepEqual(
          replies.map((reply) => (reply.status === 204 ? 200 : reply.status)),
          Array(6).fill(status),
          host,
        );
      }
    });

    test("the commands diff, reset and forks", async () => {
      const [s3, host] = [on(worker, "cli.example"), ["--host", "cli.example"]];
      await s3("PUT", "/a.txt", "fork");
      await s3("PUT", "/two%0Alines", "fork");
      await s3("DELETE", "/b.txt");
      assert.equal((await run(["diff", ...host])).stdout, 'M a.txt\nD b.txt\nA "two\\nlines"\n');
      const listed = JSON.parse((await run(["diff", ...host, "--json", "--prefix", "a"])).stdout);
      assert.deepEqual(
        listed.map(({ key, change, size }) => [key, change, size]),
        [["a.txt", "modified", 4]],
      );
      for (const args of [[], ["--prefix", ""], ["a.txt", "--all"]])
        assert.equal((await run(["reset", ...host, "--yes", ...args])).code, 2);
      for (const input of ["no\n", ""])
        assert.match((await run(["reset", ...host, "--all"], input)).output, /M a.txt.*Nothing was reset/s);
      assert.match(
        (await run(["reset", ...host, "b.txt"], "yes\n")).output,
        /^D b.txt\n.*Reset cli.example: 1 removed/s,
      );
      assert.match((await run(["forks"])).stdout, /^cli.example +2 objects +8 B +last write 20/m);

      // Real time must pass, so that the forks above have been idle for longer than the 3 s given to --prune.
      await sleep(4000);
      await on(worker, "busy.example")("PUT", "/a.txt", "fork");
      for (const age of ["30", "6M", "6m"]) assert.equal((await run(["forks", "--prune", age, "--yes"])).code, 2);
      assert.equal((await run(["forks", "--prune", "3s"], "no\n")).code, 1);
      assert.equal((await run(["forks", "--prune", "3s", "--yes"])).code, 0);
      const left = JSON.parse((await run(["forks", "--json"])).stdout).map(({ tenant }) => tenant);
      assert.deepEqual(left, ["busy"]);
    });
  });
}

const staging = {
  ...urls,
  MAIN_BUCKET_URL: "r2://MEDIA",
  ACCESS: "public",
  ADMIN_TOKEN,
  S3_BUCKET_NAME: "fork",
  CLIENT_KEYS: [app],
};

test("a reset needs ALLOW_RESET, a fallback in effect that is not main, and no mirror", async (t) => {
  const worker = await workerFor(t, staging, { ...engines, r2Buckets: { MEDIA: "one", TWIN: "one", OTHER: "two" } });
  await worker.r2("MEDIA").put("precious", "the only copy");
  const allowed = { ...staging, ALLOW_RESET: true };
  await worker.redeploy({ ...allowed, TIMEOUT_MS: 200 });
  readonly.always = () => {};
  assert.equal((await tryReset(worker, { prefix: "" })).status, 504);
  readonly.always = undefined;
  for (const [variables, said] of [
    [staging, /Set ALLOW_RESET/],
    [{ ...allowed, SKIP_FALLBACK: true }, /no fork here/],
    [{ ...allowed, READONLY_BUCKET_URL: "r2://TWIN" }, /same storage/],
    [{ ...allowed, MIRROR_WRITES_TO: "OLD", OLD_BUCKET_URL: "r2://OTHER" }, /MIRROR_WRITES_TO/],
    [{ ...allowed, ROUTES: [{ host: "production.example", buckets: "MAIN" }] }, /Route 1 reads the same objects/],
    [{ ...allowed, ROUTES: [{ host: "{tenant}.0.0.1", buckets: "MAIN, READONLY" }] }, /no fork here/],
  ]) {
    await worker.redeploy(variables);
    const { status, text } = await tryReset(worker, { prefix: "" });
    assert.ok(status === 403 && said.test(text), text);
    assert.equal((await worker.get("/precious")).text, "the only copy");
  }
  await worker.redeploy(allowed);
  assert.deepEqual(
    [await admin(worker, "reset", { prefix: "" }), await worker.r2("MEDIA").keys()],
    [{ removed: 1, done: true }, []],
  );
});

test("a reset takes no host or key for another", async (t) => {
  const variables = { ...staging, ALLOW_RESET: true, FORKS_BUCKET_URL: "r2://FORKS", FORKS_PREFIX: "{tenant}" };
  const ROUTES = [{ host: "{tenant}.pr.example", tenants: "a", buckets: "FORKS, READONLY" }];
  const worker = await workerFor(t, { ...variables, ROUTES }, { ...engines, r2Buckets: ["MEDIA", "FORKS"] });
  for (const key of ["lead", "/lead", "/folder/a", "folder/a"])
    await on(worker, "staging.example")("PUT", `/${key}`, "1");
  for (const host of ["unlisted.pr.example", "two.labels.pr.example"])
    assert.equal((await tryReset(worker, { host, prefix: "" }, host)).status, 403);
  for (const target of [{ key: "/lead" }, { prefix: "/folder/" }]) await admin(worker, "reset", target);
  assert.deepEqual(await changes(worker, ""), ["added folder/a 1", "added lead 1"]);
});

test("a fork with two mains is as idle as its later write", async (t) => {
  const mains = { VIDEO_BUCKET_URL: "r2://VIDEO", VIDEO_PREFIX: "{tenant}", MAIN_PREFIX: "{tenant}" };
  const ROUTES = [
    { host: "{tenant}.example", prefix: "video/", buckets: "VIDEO, READONLY" },
    { host: "{tenant}.example", buckets: "MAIN, READONLY" },
  ];
  const variables = { ...staging, ...mains, ROUTES, ALLOW_RESET: true };
  const worker = await workerFor(t, variables, { ...engines, r2Buckets: ["MEDIA", "VIDEO"] });
  await on(worker, "a.example")("PUT", "/video/old", "1");
  // Real time must pass, so that the first write is older than the 4 s given to --prune.
  await sleep(5000);
  await on(worker, "a.example")("PUT", "/fresh", "22");
  const run = (...flags) => execute(cli("forks", worker.url, ...flags), { env: { ADMIN_TOKEN } });
  assert.match((await run("--prune", "4s", "--yes")).stdout, /No fork has been idle/);
  assert.match((await run()).stdout, /^a.example +2 objects +3 B .*\n$/);
});

test("a reset ends, however many routes share its main", async (t) => {
  const folders = [...Array(20).keys()].map((index) => `folder-${index}/`);
  const ROUTES = [...folders, ""].map((prefix) => ({ host: "{tenant}.example", prefix, buckets: "MAIN, READONLY" }));
  const [, , main] = kinds[0];
  const buckets = { ...signedBucket("MAIN", main.url, credentials.writer), MAIN_PREFIX: "routed/{tenant}" };
  const [worker, host] = [await workerFor(t, { ...staging, ...buckets, ROUTES, ALLOW_RESET: true }), "a.example"];
  for (const folder of [...folders, ""]) await on(worker, host)("PUT", `/${folder}a`, "1");
  for (let calls = 0; !(await admin(worker, "reset", { host, prefix: "" })).done; calls++) assert.ok(calls < 8);
  assert.deepEqual(
    (await main.keys()).filter((key) => /^routed.*a$/.test(key)),
    [],
  );
});

test("100 changes over 100,000 objects cost production one small request each", async (t) => {
  const worker = await workerFor(t, staging, engines);
  const s3 = on(worker, "staging.example");
  for (let index = 0; index < 100_000; index++) readonly.put(`photos/${index}`, "production's");
  for (let index = 0; index < 100; index++) {
    await s3(
      index % 4 ? "PUT" : "DELETE",
      `/${index % 2 ? "new" : "photos"}/${index * 999}`,
      index % 4 ? "fork" : undefined,
    );
  }
  Object.assign(readonly, { requests: [], sent: 0 });
  assert.equal((await changes(worker, "")).length, 100);
  assert.deepEqual([readonly.requests.length, readonly.sent], [100, 50]);
});

for (const [name, width, colorScheme] of [
  ["wide", 1000, "light"],
  ["narrow", 340, "dark"],
]) {
  test(`the admin page browses, compares and resets a fork, on a ${name} screen`, async (t) => {
    const [[, worker], host] = [kinds[1], `${name}.example`];
    const s3 = on(worker, host);
    const script = '<script>top.hacked = true; fetch("/hacked")</script><image href="/hacked"/>';
    await s3("PUT", "/img/logo.svg", svg("tomato", script), { headers: { "content-type": "image/svg+xml" } });
    await s3("PUT", pathOf("img/<img src=x onerror=hacked=true>.html"), script);
    await s3("PUT", "/a.txt", script, { headers: { "content-type": "text/html" } });
    await s3("DELETE", "/b.txt");

    const page = await browser.newPage({ viewport: { width, height: 700 }, colorScheme });
    t.after(() => page.close());
    const complaints = [];
    page.on("pageerror", (error) => complaints.push(error));
    page.on("request", (request) => /^data:|\/\.fallback/.test(request.url()) || complaints.push(request.url()));
    page.on("dialog", (dialog) => dialog.accept());
    const press = (label) => page.getByRole("button", { name: label }).click();
    const row = (text) => page.locator("#files .row", { hasText: text });
    await signIn(page, worker.url, ADMIN_TOKEN);
    await press(/^Files$/);
    await press(`${name} · `);
    await row("c.txt").getByText("READONLY").waitFor();
    await row("a.txt").getByRole("button", { name: "Compare" }).click();
    await page.locator("ins", { hasText: "top.hacked" }).waitFor();
    await page.getByRole("row", { name: "content-type" }).getByText("text/html").waitFor();
    await press("img/");
    await row("onerror").getByText("added").waitFor();
    await press("Compare");
    await page.getByText("90 × 60").nth(1).waitFor();
    await screenshot(page, `files-${name}`);
    assert.deepEqual(await page.evaluate(() => [window.hacked, document.documentElement.scrollWidth > innerWidth]), [
      undefined,
      false,
    ]);

    await row("logo.svg").getByRole("button", { name: "Reset" }).click();
    await row("logo.svg").getByText("READONLY").waitFor();
    await press(host);
    await row("c.txt").waitFor();
    await press("Only changes");
    await row("b.txt").getByText("deleted").waitFor();
    await screenshot(page, `changes-${name}`);
    await press("Reset fork");
    await page.getByText("Nothing has changed here.").waitFor();
    assert.deepEqual(complaints, []);
  });
}
