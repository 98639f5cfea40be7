// Rule 4: storage that overlaps is found, and the outer bucket does not show the inner one's folder.
import assert from "node:assert/strict";
import { test } from "node:test";
import { AwsV4Signer } from "aws4fetch";
import { credentials, signedBucket } from "./support/credentials.js";
import { commands, viewer } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin } from "./support/migration.js";
import { forkOf } from "./support/operator.js";
import { startRelay } from "./support/relay.js";
import { s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");

/** Signed reads with the client key `viewer`, on one host. */
const readsOn = (worker, host) => async (path) => {
  const signing = { accessKeyId: viewer.id, secretAccessKey: viewer.secret, service: "s3", region: "auto" };
  const { headers } = await new AwsV4Signer({ url: `http://${host}${path}`, ...signing }).sign();
  return worker.get(path, { ...Object.fromEntries(headers), host });
};

const names = {
  "one name": async () => main,
  "two names": async (t) => ({ url: `${(await startRelay(t, new URL(main.url).origin)).url}/main` }),
};

for (const [name, aliasOfMain] of Object.entries(names)) {
  test(`a fallback at the root does not show the tenants' folders, under ${name}`, async (t) => {
    main.put("logo.png", "shared");
    main.put("tenants/acme/contract.pdf", "acme's");
    const variables = {
      ...forkOf(await aliasOfMain(t), main),
      MAIN_PREFIX: "tenants/{tenant}",
      CLIENT_KEYS: [viewer],
      ROUTES: [{ host: "{tenant}.example", buckets: "MAIN, READONLY" }],
    };
    const anonymous = await workerFor(t, variables);
    assert.equal((await anonymous.get("/tenants/acme/contract.pdf", { host: "globex.example" })).status, 404);
    const read = readsOn(await workerFor(t, variables), "globex.example");
    assert.deepEqual(
      [(await read("/fork/tenants/acme/contract.pdf")).status, (await read("/fork/logo.png")).text],
      [404, "shared"],
    );
    const worker = await workerFor(t, variables);
    for (const query of ["list-type=2", "list-type=2&prefix=tenants%2F", "delimiter=%2F&prefix=tenants%2F"]) {
      const { status, text } = await readsOn(worker, "globex.example")(`/fork?${query}`);
      assert.equal(status, 200, text);
      assert.doesNotMatch(text, /acme/);
    }
    assert.equal((await worker.get("/contract.pdf", { host: "acme.example" })).text, "acme's");
  });

  test(`a fence cannot be passed through the fallback's folder in main, under ${name}`, async (t) => {
    main.put("prod/a.jpg", "public");
    main.put("prod/invoices/1.pdf", "private");
    const worker = await workerFor(t, {
      ...signedBucket("MAIN", main.url, credentials.writer),
      ...signedBucket("READONLY", (await aliasOfMain(t)).url, credentials.reader),
      READONLY_PREFIX: "prod",
      ROUTES: [{ prefix: "invoices/", buckets: "MAIN" }],
      ACCESS: "public",
      ADMIN_TOKEN: forkOf(readonly, main).ADMIN_TOKEN,
    });
    for (const path of ["/prod/invoices/1.pdf", "/invoices/1.pdf"])
      assert.equal((await worker.get(path)).status, 404, path);
    assert.equal((await worker.get("/a.jpg")).text, "public");
    assert.match(JSON.stringify(await admin(worker, "check")), /prod\//);
  });
}

test("a listing that stops inside a fenced folder names none of its keys", async (t) => {
  for (let number = 0; number < 100; number++) readonly.put(`invoices/secret-${number}`, "1");
  for (const key of ["a", "z"]) readonly.put(key, "1");
  readonly.listing.longestPage = 2;
  const worker = await workerFor(t, { ...forkOf(readonly, main), ROUTES: [{ prefix: "invoices/", buckets: "MAIN" }] });
  const keys = [];
  for (let page = { IsTruncated: true }; page.IsTruncated;) {
    page = await commands(worker.url).ListObjects({
      Marker: page.NextMarker ?? keys.at(-1),
      MaxKeys: 2,
      Delimiter: "",
    });
    assert.doesNotMatch(JSON.stringify(page), /secret/);
    keys.push(...(page.Contents ?? []).map(({ Key }) => Key));
  }
  assert.deepEqual(keys, ["a", "z"]);
});

test("where tenants' folders lie among shared ones, only those of the listed tenants are hidden", async (t) => {
  for (const key of ["acme/contract.pdf", "images/logo.png"]) main.put(key, "1");
  const { url } = await names["two names"](t);
  const ROUTES = [{ host: "{tenant}.example", buckets: "MAIN, READONLY", tenants: ["acme", "globex"] }];
  for (const variables of [
    { ...forkOf(main, main), MAIN_PREFIX: "{tenant}" },
    { ...forkOf({ url }, main), MAIN_BUCKET_URL: `${main.url}/{tenant}` },
  ]) {
    const worker = await workerFor(t, { ...variables, CLIENT_KEYS: [viewer], ROUTES });
    const status = async (path) => (await worker.get(path, { host: "globex.example" })).status;
    assert.deepEqual([await status("/acme/contract.pdf"), await status("/images/logo.png")], [404, 200]);
  }
});

test("a fallback that has been deleted does not take main's folder of the same name with it", async (t) => {
  main.put("media/a.jpg", "main's");
  readonly.always = s3Error(404, "NoSuchBucket");
  for (const SKIP_FALLBACK of [true, false]) {
    const more = { READONLY_PREFIX: "media", SKIP_FALLBACK, ROUTES: [{ prefix: "own/", buckets: "MAIN" }] };
    const worker = await workerFor(t, { ...forkOf(readonly, main), ...more });
    assert.equal((await worker.get("/media/a.jpg")).text, "main's");
  }
});
