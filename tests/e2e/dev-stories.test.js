// `bucket-fallback dev` with real programs on both sides.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { root } from "../../scripts/shell.js";
import { oldestWrangler, pythonTool } from "../../scripts/test-tools.js";
import { asReader, startDev } from "./support/dev.js";
import { startMinio } from "./support/minio.js";
import { blocksOf, succeed } from "./support/project.js";

test("on Node 20, Django makes a thumbnail from an original that only production has", async (t) => {
  const minio = await startMinio({ closed: ["prod-media"] });
  t.after(minio.stop);
  const production = minio.bucket("prod-media");
  await production.put("photos/original.png", readFileSync(`${root}/docs/admin.png`));
  const command = [`${oldestWrangler}/node_modules/node/bin/node`, `${root}/cli/index.js`, "dev", "--port=0"];
  const dev = await startDev(t, ["s3://prod-media", "--endpoint-url", minio.url, "--dir", "uploads"], { command });

  const script = [
    pythonTool("python"),
    `${import.meta.dirname}/frameworks/django_thumbnail.py`,
    blocksOf("local", "Django").python[0],
  ];
  const url = await succeed(script, { env: { ...asReader, ...dev.variables } });
  const thumbnail = readFileSync(`${dev.cwd}/uploads/thumbs/original.png`);
  assert.equal(Math.max(thumbnail.readUInt32BE(16), thumbnail.readUInt32BE(20)), 40, "its width or its height");
  assert.deepEqual(Buffer.from(await (await fetch(url.trim())).arrayBuffer()), thumbnail);
  assert.deepEqual(await production.keys(), ["photos/original.png"]);
});
