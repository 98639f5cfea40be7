// `purge`, against a stand-in that is written from the documentation of Cloudflare's API.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { after, test } from "node:test";
import { eventually } from "./support/client.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { cli, execute } from "./support/project.js";
import { workerFor } from "./support/worker.js";

const { main } = await scriptedBuckets("main");
const purged = [];
let isLimited = false;

const api = createServer(async (request, response) => {
  const reply = (status, result, message) =>
    response
      .writeHead(status, { "retry-after": "1" })
      .end(JSON.stringify({ success: !message, errors: message ? [{ code: 1, message }] : [], result }));
  const { pathname, searchParams } = new URL(request.url, "http://api");
  if (request.headers.authorization !== "Bearer hush-token") return reply(403, null, "Authentication error");
  if (pathname === "/zones") return reply(200, searchParams.get("name") === "example.com" ? [{ id: "z1" }] : []);
  if (`${request.method} ${pathname}` !== "POST /zones/z1/purge_cache") return reply(404, null, "No route");
  const { tags, ...others } = await json(request);
  const isValid =
    tags.length <= 100 && tags.every((tag) => /^[!-+--~]{1,1024}$/.test(tag)) && !Object.keys(others).length;
  if (!isValid) return reply(400, null, "Invalid tags");
  if ((isLimited = !isLimited && tags.length === 100)) return reply(429, null, "Rate limited");
  purged.push(...tags);
  return reply(200, { id: "z1" });
});
await once(api.listen(0, "127.0.0.1"), "listening");
after(() => api.close());

async function purge(args, CLOUDFLARE_API_TOKEN = "hush-token") {
  const env = {
    CLOUDFLARE_API_TOKEN,
    CLOUDFLARE_ZONE_ID: undefined,
    CLOUDFLARE_API_BASE_URL: `http://127.0.0.1:${api.address().port}`,
  };
  const { code, output } = await execute(cli("purge", ...args), { env });
  assert.doesNotMatch(output, /hush/);
  return { code, output, tags: purged.splice(0) };
}

test("purge names the tags that the Worker gives every entry and slice", async (t) => {
  const worker = await workerFor(t, { MAIN_BUCKET_URL: main.url, MAIN_EDGE_TTL: 60 }, { probe: true });
  const path = "/a%20b,%c3%a9(1)%.mp4";
  main.put("a b,é(1)%.mp4", Buffer.alloc(5 << 20));
  await worker.get(`${path}?v=1`);
  const stored = await eventually(async () => {
    const tags = JSON.parse((await worker.get("/.tags")).text);
    assert.equal(tags.length, 7);
    return tags;
  });
  for (const args of [
    [`media.example.com${path}?v=2`],
    ["--bucket", "MAIN", "--zone", "z1"],
    ["--all", "media.example.com"],
  ]) {
    const { code, tags } = await purge(args);
    assert.deepEqual([code, tags.length], [0, 1]);
    assert.ok(
      stored.every((own) => own.split(",").includes(tags[0])),
      tags[0],
    );
  }
});

test("purge keeps within the API's limits, and says why it could not", async () => {
  assert.deepEqual((await purge(["media.example.com/docs/"])).tags, ["key:docs/", "key:docs/index.html"]);
  const many = await purge(Array.from({ length: 230 }, (_, index) => `https://media.example.com/${index}`));
  assert.deepEqual([many.code, new Set(many.tags).size], [0, 230]);
  for (const [args, token, said] of [
    [["media.example.com"], undefined, /give the URL of each file/],
    [["--all"], undefined, /--zone/],
    [["other.example/a"], undefined, /no zone for other.example/],
    [["media.example.com/a"], "wrong", /403: Authentication error/],
    [["media.example.com/a"], "", /set CLOUDFLARE_API_TOKEN/],
  ]) {
    const { code, output, tags } = await purge(args, token);
    assert.match(output, said);
    assert.deepEqual([code, tags], [2, []]);
  }
});
