// A bucket that denies everything looks empty, so the log and `check` must name the credential.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "./support/client.js";
import { credentials, signedBucket } from "./support/credentials.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { admin, ADMIN_TOKEN } from "./support/migration.js";
import { allowing } from "./support/vendor/policy.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, urls } = await scriptedBuckets("main", "readonly");
const warningsOf = (worker) => worker.logs.filter((line) => line.includes("warning")).map((line) => JSON.parse(line));

const mistakes = {
  "are forgotten": urls,
  "are for another bucket": {
    ...signedBucket("MAIN", main.url, credentials.limited),
    ...signedBucket("READONLY", readonly.url, credentials.limited),
    ACCESS: "public",
  },
};
for (const [mistake, variables] of Object.entries(mistakes)) {
  test(`the log and check name the credentials that ${mistake}`, async (t) => {
    for (const bucket of [main, readonly]) {
      bucket.policies = { limited: allowing(["s3:*"], "arn:aws:s3:::another*") };
      bucket.put("a.jpg", "1");
    }
    const worker = await workerFor(t, { ...variables, ADMIN_TOKEN });
    for (const path of ["/a.jpg", "/b.jpg"]) assert.equal((await worker.get(path)).status, 404);
    for (const query of ["", "?key=a.jpg"]) {
      const { ok, buckets } = await admin(worker, `check${query}`);
      assert.equal(ok, false);
      for (const { name, mend } of buckets) {
        assert.match(mend, RegExp(`${name}_ACCESS_KEY_ID`));
        assert.equal(mend.includes("--key"), query === "");
      }
    }
    const named = warningsOf(worker).map(({ warning }) => /\w+_ACCESS_KEY_ID/.exec(warning)[0]);
    assert.deepEqual(named, ["MAIN_ACCESS_KEY_ID", "READONLY_ACCESS_KEY_ID"], "once for each bucket");
    assert.ok(!worker.logs.join().includes(credentials.limited.secretAccessKey));
  });
}

test("a bucket that has served a file is not suspected when it says 403", async (t) => {
  main.put("own.jpg", "1");
  readonly.put("a.jpg", "1");
  const worker = await workerFor(t, urls);
  const statuses = [];
  for (const path of ["/own.jpg", "/a.jpg", "/absent.jpg"]) statuses.push((await worker.get(path)).status);
  assert.deepEqual([statuses, warningsOf(worker)], [[200, 200, 404], []]);
});

test("check reads a recently served key of a public bucket that cannot be listed, in any isolate", async (t) => {
  for (const bucket of [main, readonly]) bucket.policies.anonymous = allowing(["s3:GetObject"]);
  main.put("own é.jpg", "1");
  readonly.put("a.jpg", "1");
  const worker = await workerFor(t, { ...urls, ADMIN_TOKEN }, { twoIsolates: true });
  // The cache is by host, and the two differ only in their port.
  const verdicts = async (isolate) => (await admin(isolate, "check")).buckets.map(({ verified }) => verified);
  assert.deepEqual(await verdicts(worker), [false, false]);
  for (const path of ["/own%20%C3%A9.jpg", "/a.jpg"]) await worker.get(path);
  assert.equal((await admin(worker, "check")).ok, true);
  await eventually(async () => assert.deepEqual(await verdicts(worker.other), [true, true]));

  readonly.policies = {};
  assert.deepEqual(await verdicts(worker), [true, false], "the key is read again, and is no evidence by itself");
});
