// One link for a folder.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { app, narrow, viewer } from "./support/endpoint.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { forkOf, usersKeys } from "./support/operator.js";
import { cli, execute } from "./support/project.js";
import { tokenPath } from "./support/visitors.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const CLIENT_KEYS = JSON.stringify([narrow, app, viewer]);
const worker = await sharedWorker({
  ...forkOf(readonly, main),
  ACCESS: "signed",
  CLIENT_KEYS,
  INDEX_FILE: "index.html",
  LOG_REQUESTS: true,
});
const store = (...keys) => keys.forEach((key) => readonly.put(key, key, { "cache-control": "public, max-age=60" }));

test("a token reads its folder, and nothing else", async () => {
  store("v/1/a b.ts", "v/1/index.html", "v/10/a.ts", "v/a.ts", "narrow/a");
  const link = tokenPath(app, { prefix: "v/1/" });
  const { text, headers } = await worker.get(`${link}/v/1/a%20b.ts?response-content-type=text/html`);
  assert.deepEqual(
    [text, headers["cache-control"], headers["content-type"]],
    ["v/1/a b.ts", "private, max-age=60", "application/octet-stream"],
  );
  assert.equal((await worker.get(`${link}/v/1/`)).text, "v/1/index.html");
  assert.equal((await worker.get(`${link}/v/1`)).headers.location, `${link}/v/1/`);
  for (const path of [
    "/v/10/a.ts",
    "/v/1/../a.ts",
    "/v/1/..%2Fa.ts",
    "/fork/v/a.ts",
    "/?list-type=2",
    "",
    "/.fallback/check",
  ]) {
    assert.ok((await worker.get(link + path)).status >= 400, path);
  }
  for (const method of ["PUT", "DELETE", "POST"])
    assert.equal((await worker.send(`${link}/v/1/a.ts`, { method })).status, 405);
  assert.deepEqual(usersKeys(main), []);
  const wide = tokenPath(narrow, { prefix: "" });
  assert.deepEqual(
    [(await worker.get(`${wide}/narrow/a`)).status, (await worker.get(`${wide}/v/a.ts`)).status],
    [200, 403],
  );
});

test("a wrong token is refused in plain words, and no log shows a token", async () => {
  store("v/a.ts");
  const prefix = "v/";
  const good = tokenPath(app, { prefix });
  for (const [link, reason] of [
    [tokenPath(app, { prefix, exp: 1 }), /expired/],
    [tokenPath(app, { prefix, exp: Date.now() }), /milliseconds/],
    [tokenPath(app, { prefix, nbf: 9e9 }), /not valid yet/],
    [tokenPath(app, { prefix, aud: "other.test" }), /aud/],
    [tokenPath(app, { prefix, bucket: "other" }), /bucket/],
    [tokenPath(app, { prefix: "/" }), /outside/],
    [tokenPath(app, {}), /prefix/],
    [tokenPath(app, { prefix, exp: undefined }), /exp/],
    [tokenPath(app, { prefix }, { alg: "none" }).replace(/[^.]*$/, ""), /HS256/],
    [tokenPath({ ...app, secret: viewer.secret }, { prefix }), /signature/],
    [good.replace(/[^.]*$/, ""), /signature/],
    [tokenPath({ ...app, id: "nobody" }, { prefix }), /not known/],
  ]) {
    const { status, text } = await worker.get(`${link}/v/a.ts`);
    assert.equal(status, 403);
    assert.match(text, reason);
  }
  assert.deepEqual(readonly.requests, []);
  for (const start of ["/", "/fork", ""]) await worker.get(`${start}${good}/v/last.ts`);
  await eventually(() => assert.match(worker.logs.join(), /"\/\.fallback\/token\/\(token\)\/v\/last.ts"/));
  assert.doesNotMatch(worker.logs.join(), /eyJ/);
});

test("link makes a token for the file's folder, with a client key that reaches it", async () => {
  store("v/é/a.ts", "v/é/b.ts", "v/é2/a.ts", "top.txt");
  const link = (...args) => execute(cli("link", ...args), { env: { CLIENT_KEYS } });
  const reads = async ({ stdout }, relative) => (await fetch(new URL(relative, stdout.trim()))).status;
  for (const flags of [[], ["--prefix", "/v/é", "--expires", "7d", "--client-key", "viewer"]]) {
    const made = await link(`${worker.url}/v/é/a.ts`, ...flags);
    assert.deepEqual(
      [await reads(made, ""), await reads(made, "b.ts"), await reads(made, "../é2/a.ts")],
      [200, 200, 403],
    );
  }
  assert.equal(await reads(await link(`${worker.url}/v/é`), "../é2/a.ts"), 403);
  const top = await link(`${worker.url}/top.txt`);
  assert.deepEqual([await reads(top, ""), await reads(top, "v/é/a.ts")], [200, 403]);
  for (const args of [
    [""],
    ["/v/a", "--prefix", "/"],
    ["/v/a", "--prefix", "w"],
    ["/v/a", "--expires", "5"],
    ["/v/a", "--client-key", "narrow"],
  ]) {
    const { code, output } = await link(worker.url + args[0], ...args.slice(1));
    assert.deepEqual([code, /^error: /.test(output), /hush/.test(output)], [2, true, false], output);
  }
});
