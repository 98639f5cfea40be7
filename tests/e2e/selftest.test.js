// `selftest` passes on a sound deployment, and each of its checks fails when that behaviour is broken.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { AwsClient } from "aws4fetch";
import { eventually, send } from "./support/client.js";
import { credentials, signedBucket } from "./support/credentials.js";
import { app, commands } from "./support/endpoint.js";
import { admin, ADMIN_TOKEN, engines } from "./support/migration.js";
import { cli, execute } from "./support/project.js";
import { startRelay } from "./support/relay.js";
import { answer, s3Error, ScriptedBucket } from "./support/scripted-bucket.js";
import { allowing } from "./support/vendor/policy.js";
import { workerFor } from "./support/worker.js";

const uploads = { S3_BUCKET_NAME: "fork", CLIENT_KEYS: [app] };
const usersKeys = (bucket) => bucket.keys().filter((key) => !key.startsWith(".fallback/"));

/** Two private buckets and a Worker over them, of this test's own. */
async function deploy(t, variables, options) {
  const [main, readonly] = [await ScriptedBucket.start("secret-main"), await ScriptedBucket.start("secret-source")];
  t.after(() => [main, readonly].forEach((bucket) => bucket.stop()));
  readonly.put("secret-folder/a.jpg", "production's", { "cache-control": "max-age=60" });
  const buckets = {
    ...signedBucket("MAIN", main.url, credentials.writer),
    ...signedBucket("READONLY", readonly.url, credentials.reader),
  };
  const own = typeof variables === "function" ? variables({ main, readonly }) : variables;
  const worker = await workerFor(t, { ...buckets, ACCESS: "public", ADMIN_TOKEN, ...own }, options);
  return { main, readonly, worker };
}

/** The exit code, the report's text, and the names of the checks by their result. */
async function selftest(url, ...flags) {
  const { code, stdout, output } = await execute(cli("selftest", url, "--json", ...flags), { env: { ADMIN_TOKEN } });
  assert.ok(code < 2, output);
  const { checks } = JSON.parse(stdout);
  const named = (wanted) => checks.filter(({ result }) => result === wanted).map(({ name }) => name);
  assert.ok(checks.every(({ result, detail, fix }) => detail && (result === "failed") === Boolean(fix)));
  assert.doesNotMatch(stdout, /127\.0\.0\.1|secret-|hush/, "the report is safe to paste");
  return { code, text: stdout, failed: named("failed"), notTried: named("not tried") };
}

const sound = {
  "an S3 endpoint": [uploads, ["Date"]],
  "signed links": [{ ...uploads, ACCESS: "signed" }, ["Date"]],
  "a migration": [{}, ["Date", "S3 endpoint"], engines],
  "a mirror": [
    ({ readonly }) => ({
      ...uploads,
      MIRROR_WRITES_TO: "OLD",
      ...signedBucket("OLD", readonly.url, credentials.writer),
    }),
    ["Date"],
    engines,
  ],
  "settings that only read": [{}, ["Date", "S3 endpoint", "conditional writes", "multipart upload"]],
  "a remembered 404": [{ ...uploads, MAIN_MISS_TTL: 60 }, ["Date", "upload after a 404"]],
};

describe("a sound deployment", { concurrency: 3 }, () => {
  for (const [description, [variables, expected, options]] of Object.entries(sound)) {
    test(`selftest passes with ${description}, and leaves nothing behind`, async (t) => {
      const { main, readonly, worker } = await deploy(t, variables, options);
      main.vendor = "r2";
      const { code, text, notTried } = await selftest(worker.url);
      assert.deepEqual([code, notTried], [0, [...expected, "mirror"]], text);
      assert.deepEqual([usersKeys(main), main.uploads.size], [[], 0]);
      assert.ok(!main.keys().some((key) => key.startsWith(".fallback/deleted/")));
      const written = main.requests.filter(
        ({ method, url }) => !/GET|HEAD/.test(method) && !url.includes("/.fallback/"),
      );
      assert.equal(new Set(written.map(({ url }) => url.split("/").slice(0, 4).join("/"))).size, 1);
      assert.ok(readonly.requests.every(({ method }) => /GET|HEAD/.test(method)));
    });
  }

  test("where main cannot be written, selftest reads a real file and says what it has not tried", async (t) => {
    const { main, worker } = await deploy(t, { MAIN_ACCESS_KEY_ID: "", MAIN_SECRET_ACCESS_KEY: "" });
    main.put("own.jpg", "staging's", { "cache-control": "max-age=60" });
    const { code, output } = await execute(cli("selftest", worker.url), { env: { ADMIN_TOKEN } });
    assert.equal(code, 0, output);
    for (const name of ["buckets", "HEAD", "ranges", "cache"]) assert.match(output, RegExp(`^passed +${name}: `, "m"));
    assert.match(output, /^not tried test file: .*MAIN_ACCESS_KEY_ID/m);
    assert.match(output, /^4 passed, 0 failed, 10 not tried/m);
  });

  test("selftest cleans up when its reader has gone", async (t) => {
    const { main, worker } = await deploy(t, uploads);
    await execute(["sh", "-c", '"$@" | head -3', "sh", ...cli("selftest", worker.url)], { env: { ADMIN_TOKEN } });
    assert.ok(main.requests.some(({ url }) => url.endsWith("/file.jpg")));
    assert.deepEqual(usersKeys(main), []);
  });

  test("selftest writes nothing that it could not remove", async (t) => {
    const { main, worker } = await deploy(t, { COPY_ON_READ: true });
    main.policies.writer = allowing(["s3:GetObject", "s3:PutObject", "s3:ListBucket"]);
    const { code, notTried } = await selftest(worker.url);
    assert.deepEqual([code, notTried.includes("test file"), usersKeys(main)], [0, true, []]);
  });

  test("the scratch API and its client key reach nothing else", async (t) => {
    const { main, worker } = await deploy(t, uploads);
    main.put("own.jpg", "1");
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    const { folder, client_key: key } = await admin(worker, "selftest", {});
    for (const name of ["own.jpg", "bucket-fallback-selftest/own.jpg", `${folder}../../own.jpg`]) {
      for (const method of ["PUT", "DELETE"]) {
        const { status } = await worker.send(`/.fallback/selftest?key=${name}`, {
          method,
          headers,
          body: method === "PUT" ? "2" : undefined,
        });
        assert.ok(status === 400 || status === 403, `${method} ${name}`);
      }
    }
    assert.equal((await worker.send("/.fallback/selftest", { method: "POST" })).status, 401);
    const client = new AwsClient({ accessKeyId: key.id, secretAccessKey: key.secret, service: "s3" });
    for (const [method, path] of [
      ["GET", "/own.jpg"],
      ["DELETE", "/own.jpg"],
      ["GET", "?list-type=2"],
    ]) {
      assert.equal((await client.fetch(`${worker.url}/fork${path}`, { method })).status, 403, path);
    }
    assert.equal(`${main.find("own.jpg").bytes}`, "1");
  });
});

/** A network in front of the Worker, which passes visitors' reads through `change`. */
const network =
  (change) =>
  async (t, { worker }) => {
    const relay = await startRelay(t, worker.url, async (incoming, outgoing) => {
      const { method, url, headers } = incoming;
      if (!/GET|HEAD/.test(method) || headers.authorization) return false;
      const forward = (path = url, own = headers) => send(worker.url, path, { method, headers: own });
      const reply = await change({ method, url, headers }, forward);
      outgoing.sendDate = false;
      delete reply.headers["transfer-encoding"];
      return outgoing.writeHead(reply.status, reply.headers).end(reply.bytes);
    });
    return relay.url;
  };

/** A main that gives the requests which `matches` to `handler`. */
const mainThat =
  (matches, handler) =>
  (_t, { main }) => {
    main.always = (request, response) => (matches(request) ? handler(main) : main.serve)(request, response);
  };

const breakages = {
  buckets: (_t, { readonly }) => void (readonly.policies.reader = allowing(["s3:ListBucket"])),
  "test file": mainThat(
    ({ method }) => method === "DELETE",
    () => s3Error(403, "AccessDenied"),
  ),
  HEAD: network(async ({ method }, forward) => {
    const reply = await forward();
    if (method === "HEAD") delete reply.headers["content-length"];
    return reply;
  }),
  ranges: network(({ url, headers: { range, ...others } }, forward) => forward(url, range ? others : undefined)),
  Date: network(async (_request, forward) => {
    const reply = await forward();
    delete reply.headers.date;
    return { ...reply, headers: { ...reply.headers, "cf-ray": "1-TEST" } };
  }),
  // The variable TEST_CACHE does that.
  cache: () => {},
  gzip: network(async (_request, forward) => {
    const reply = await forward();
    delete reply.headers["content-encoding"];
    return reply;
  }),
  "odd keys": network(({ url }, forward) => forward(url.replaceAll("//", "/"))),
  "upload after a 404": mainThat(
    ({ method, url }) => method === "GET" && url.endsWith("new.jpg"),
    () => s3Error(404, "NoSuchKey"),
  ),
  "S3 endpoint": mainThat(
    ({ method, url }) => method === "PUT" && url.endsWith("signed.jpg"),
    () => s3Error(403, "AccessDenied"),
  ),
  // Google ignores S3's conditions.
  "conditional writes": (_t, { main }) => void (main.vendor = "google"),
  "multipart upload": mainThat(
    ({ url }) => url.includes("partNumber=2"),
    () => s3Error(403, "AccessDenied"),
  ),
  "clean-up": mainThat(
    ({ method, url }) => method === "DELETE" && url.endsWith("gzipped.txt"),
    () => answer(204),
  ),
};

describe("a broken deployment", { concurrency: 3 }, () => {
  test("selftest fails where copies are on and main cannot be written", async (t) => {
    const { main, worker } = await deploy(t, { COPY_ON_READ: true });
    main.policies.writer = allowing(["s3:GetObject", "s3:ListBucket"]);
    assert.deepEqual((await selftest(worker.url)).failed, ["buckets"]);
  });

  test('the check "mirror" fails when a write has not got there', async (t) => {
    const mirrored = ({ readonly }) => ({
      ...uploads,
      MIRROR_WRITES_TO: "OLD",
      ...signedBucket("OLD", readonly.url, credentials.reader),
    });
    const { worker } = await deploy(t, mirrored, engines);
    await commands(worker.url).PutObject({ Key: "a.jpg", Body: "1" });
    await eventually(async () => assert.ok((await admin(worker, "migration")).mirror.error));
    assert.deepEqual((await selftest(worker.url)).failed, ["mirror"]);
  });

  for (const [name, breakIt] of Object.entries(breakages)) {
    test(`the check "${name}" fails when that is broken`, async (t) => {
      const deployment = await deploy(
        t,
        { ...uploads, ...(name === "cache" && { TEST_CACHE: "forgets" }) },
        { probe: true },
      );
      const url = (await breakIt(t, deployment)) ?? deployment.worker.url;
      const { code, failed, text } = await selftest(url);
      // A main that refuses deletes fails the check of the buckets too.
      assert.deepEqual([code, failed], [1, name === "test file" ? ["buckets", name] : [name]], text);
      assert.deepEqual(
        [usersKeys(deployment.main).length, deployment.main.uploads.size],
        [name === "clean-up" ? 1 : 0, 0],
      );
    });
  }
});
