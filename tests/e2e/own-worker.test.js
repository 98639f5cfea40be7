// The examples of docs/own-worker.md, and resizing in front of the Worker.
import assert from "node:assert/strict";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { compatibilityDate, root } from "../../scripts/shell.js";
import { send } from "./support/client.js";
import { app } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN } from "./support/migration.js";
import { blocksOf, develop, emptyProject, execute } from "./support/project.js";
import { TEAM_PASSWORD, teamCookie, tokenPath } from "./support/visitors.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const [plain, authentication, headers] = ["In your own Worker", "Custom authentication", "Custom headers"].map(
  (heading) => blocksOf("own-worker", heading).ts[0],
);

/** Runs a project under `wrangler dev`. `files` has its main module, as `worker.ts`. */
function run(t, files, { variables, more = "" } = {}) {
  const cwd = emptyProject();
  const lines = Object.entries({ ...urls, ...variables }).map(([name, value]) => `${name} = ${JSON.stringify(value)}`);
  const top = `name = "own"\nmain = "worker.ts"\ncompatibility_date = "${compatibilityDate}"\n${more}`;
  for (const [name, text] of Object.entries({ ...files, "wrangler.toml": `${top}\n[vars]\n${lines.join("\n")}\n` })) {
    writeFileSync(`${cwd}/${name}`, text);
  }
  return develop(t, cwd, [], process.execPath, "./worker.ts");
}

test("the examples pass the type checker, and a wrong setting does not", async () => {
  const cwd = emptyProject();
  symlinkSync(`${root}/node_modules/@cloudflare`, `${cwd}/node_modules/@cloudflare`);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "preserve",
    lib: ["es2024"],
    types: ["@cloudflare/workers-types"],
  };
  writeFileSync(`${cwd}/tsconfig.json`, JSON.stringify({ compilerOptions }));
  const wrong = ['ACCESS: "private"', "PARALEL_LOOKUP: true", "MAIN_PREFIX: 1"].map((setting) =>
    plain.replace("PARALLEL_LOOKUP: true", setting),
  );
  Object.entries({ plain, authentication, headers, ...wrong }).forEach(([name, code]) =>
    writeFileSync(`${cwd}/${name}.ts`, code),
  );
  const { stdout } = await execute([`${root}/node_modules/.bin/tsc`], { cwd });
  assert.deepEqual(stdout.match(/^\S+\.ts/gm), ["0.ts", "1.ts", "2.ts"], stdout);
  for (const example of [authentication, headers]) assert.ok(example.trim().split("\n").length <= 10);
});

test("the types name every variable of the manual", () => {
  const types = readFileSync(`${root}/build/index.d.ts`, "utf8");
  const [variables] = readFileSync(`${root}/docs/configuration.md`, "utf8").split("## Providers");
  const names = [...variables.matchAll(/^\| `(?:X_|MAIN_|READONLY_)?([A-Z0-9_]+)`/gm)].map(([, name]) => name);
  assert.ok(names.length > 35);
  assert.deepEqual(
    names.filter((name) => !types.includes(` ${name}: `)),
    [],
  );
});

test("createHandler's settings join the variables", async (t) => {
  readonly.put("uploads/cat.jpg", "cat");
  assert.equal((await send(await run(t, { "worker.ts": plain }), "/cat.jpg")).text, "cat");
});

test("the example of custom authentication asks the application, and marks the file private", async (t) => {
  readonly.put("cat.jpg", "cat", { "cache-control": "public, max-age=3600" });
  const withApplication = `import example from "./example";
    const APP = { fetch: async (url, { headers }) => new Response(null, { status: headers.has("cookie") ? 204 : 302 }) };
    export default { fetch: (request, env, context) => example.fetch(request, { ...env, APP }, context) };`;
  const url = await run(t, { "example.ts": authentication, "worker.ts": withApplication });
  const allowed = await send(url, "/cat.jpg", { headers: { cookie: "session=1" } });
  assert.deepEqual([allowed.text, allowed.headers["cache-control"]], ["cat", "private, max-age=60"]);
  assert.equal((await send(url, "/cat.jpg")).status, 403);
});

test("the example of custom headers leaves a gzipped file whole", async (t) => {
  readonly.put("a.txt", gzipSync("text"), { "content-encoding": "gzip" });
  const reply = await fetch(`${await run(t, { "worker.ts": headers })}/a.txt?download`);
  assert.deepEqual([await reply.text(), reply.headers.get("content-disposition")], ["text", "attachment"]);
});

test("a new env for each request keeps the isolate's state, and two handlers keep theirs apart", async (t) => {
  const twoHandlers = `import worker, { createHandler } from "bucket-fallback";
    const other = createHandler((env) => ({ READONLY_PREFIX: env.FOLDER, FAILOVER: undefined }));
    export const { Migration, Usage } = other;
    export default {
      fetch: (request, env, context) => request.headers.has("other")
        ? other.fetch(request, { ...env, FOLDER: "other" }, context)
        : worker.fetch(request, { ...env, ROUTES: [{ prefix: "x/", buckets: [] }] }, context),
    };`;
  const more = `r2_buckets = [{ binding = "UNUSED", bucket_name = "unused" }]`;
  const url = await run(t, { "worker.ts": twoHandlers }, { more });
  readonly.put("a", "first");
  readonly.put("other/a", "second");
  for (let round = 0; round < 3; round++) {
    assert.deepEqual(
      [(await send(url, "/a")).text, (await send(url, "/a", { headers: { other: "1" } })).text],
      ["first", "second"],
    );
  }
  // Each handler asks once what main's 403 means.
  assert.equal(main.probes.length, 2);
});

test("a handler's Durable Object gets the handler's settings", async (t) => {
  const migrating = `import { createHandler } from "bucket-fallback";
    const handler = createHandler({ MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public" });
    export const { Migration } = handler;
    export default handler;`;
  const more = `r2_buckets = [{ binding = "MEDIA", bucket_name = "media" }]
    queues.producers = [{ binding = "COPY_QUEUE", queue = "copies" }]
    queues.consumers = [{ queue = "copies", max_batch_size = 1 }]
    durable_objects.bindings = [{ name = "MIGRATION", class_name = "Migration" }]
    migrations = [{ tag = "v1", new_sqlite_classes = ["Migration"] }]`;
  readonly.put("a", "old");
  const url = await run(t, { "worker.ts": migrating }, { more, variables: { ADMIN_TOKEN } });
  const { output } = await execute([process.execPath, `${root}/cli/index.js`, "migrate", url], {
    env: { ADMIN_TOKEN },
  });
  assert.match(output, /copied 1, .*\nReady to cut over/);
});

test("Cloudflare's resizing works over the chain, and cannot bypass access", async (t) => {
  const png = readFileSync(`${root}/docs/admin.png`);
  for (const folder of ["public", "team", "signed"])
    readonly.put(`${folder}/a.png`, png, { "content-type": "image/png" });
  const ROUTES = JSON.stringify(["team", "signed"].map((access) => ({ prefix: `${access}/`, access })));
  const variables = { ROUTES, TEAM_PASSWORD, CLIENT_KEYS: JSON.stringify([app]) };
  const more = blocksOf("recipes", "Resized images").toml[0];
  const url = await run(t, { "worker.ts": 'export { default } from "bucket-fallback";' }, { variables, more });
  const member = await teamCookie(url);
  async function width(path, headers) {
    const { status, bytes } = await send(url, `/cdn-cgi/image/width=20,format=png${path}`, { headers });
    return status === 200 ? bytes.readUInt32BE(16) : `refused with ${status}`;
  }
  assert.equal(await width("/public/a.png"), 20);
  assert.equal(await width(`${tokenPath(app, { prefix: "signed/" })}/signed/a.png`), 20);
  assert.equal((await send(url, "/team/a.png", { headers: member })).status, 200);
  for (const path of ["/team/a.png", "/signed/a.png", `/${url}/signed/a.png`, "/public/%2e%2e/signed/a.png"]) {
    assert.deepEqual([await width(path), await width(path, member)], Array(2).fill("refused with 403"), path);
  }
});
