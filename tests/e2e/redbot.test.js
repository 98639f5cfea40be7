import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { pythonTool } from "../../scripts/test-tools.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { succeed } from "./support/project.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const worker = await sharedWorker({ ...urls, ADMIN_TOKEN: "hush", READONLY_CACHE_CONTROL: "max-age=600" });

/** What REDbot warns of or calls bad. Cloudflare adds the Date that local workerd leaves out. */
async function complaints(path) {
  const { entries } = JSON.parse(await succeed([pythonTool("redbot"), "-o", "har", worker.url + path])).log;
  const notes = entries[0]._red_messages.filter(({ level }) => /warn|bad/i.test(level));
  assert.ok(notes.length > 0, "the lack of a Date");
  return notes.map(({ summary }) => summary).filter((summary) => !/\bDate\b/.test(summary));
}

test("REDbot finds no fault with an object, a cached one, a 404 or the admin page", async () => {
  main.put("own.bin", randomBytes(5000), { "cache-control": "no-cache" });
  readonly.put("borrowed.bin", randomBytes(5000));
  for (const path of ["/own.bin", "/borrowed.bin", "/borrowed.bin", "/absent.bin", "/.fallback/"]) {
    assert.deepEqual(await complaints(path), [], path);
  }
});

test("an object stored gzipped varies on Accept-Encoding", async () => {
  readonly.put("a.css", gzipSync(randomBytes(5000).toString("hex")), { "content-encoding": "gzip" });
  assert.equal((await worker.get("/a.css")).headers.vary, "Origin, Accept-Encoding");
});
