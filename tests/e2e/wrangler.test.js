import assert from "node:assert/strict";
import { execFile } from "node:child_process";

import { test } from "node:test";
import { promisify } from "node:util";
import { root } from "../../scripts/shell.js";
import { freePort, wranglerDev, wranglerIn } from "../../scripts/wrangler-dev.js";
import { send } from "./support/client.js";
import { startSeaweed } from "./support/seaweed.js";

const served = ({ status, headers }) => [status, headers["x-served-from"]];

test("under wrangler dev, the staging environment serves real S3 buckets", async (t) => {
  const seaweed = await startSeaweed({ open: ["staging", "production"] });
  t.after(seaweed.stop);
  const [staging, production] = ["staging", "production"].map(seaweed.bucket);
  await staging.put("new.txt", "from staging");
  await production.put("old.txt", "from production");
  const dev = wranglerDev({
    port: await freePort(),
    args: ["--env", "staging"],
    variables: { MAIN_BUCKET_URL: staging.url, READONLY_BUCKET_URL: production.url },
    print: () => {},
  });
  t.after(dev.stop);
  const url = await dev.ready;

  const [own, borrowed] = [await send(url, "/new.txt"), await send(url, "/old.txt")];
  assert.deepEqual([...served(own), own.text], [200, "main", "from staging"]);
  assert.deepEqual([...served(borrowed), borrowed.text], [200, "fallback", "from production"]);
  assert.deepEqual(served(await send(url, "/neither.txt")), [404, undefined]);
});

for (const environment of ["staging", "production", "migration"]) {
  test(`wrangler deploy --dry-run passes for ${environment}`, async () => {
    const args = [wranglerIn(root), "deploy", "--dry-run", "--env", environment];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { cwd: root });
    assert.match(stdout, /Total Upload/);
    assert.match(stdout, /env\.MAIN_BUCKET_URL/);
    assert.doesNotMatch(stdout + stderr, /WARNING/);
  });
}
