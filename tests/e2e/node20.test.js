// The oldest supported setup: Node 20, on which npm installs wrangler 4.86.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { oldestWrangler } from "../../scripts/test-tools.js";
import { app, commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN } from "./support/migration.js";
import { cli, develop, emptyProject, succeed } from "./support/project.js";
import { boto3 } from "./support/python.js";

const { readonly } = await scriptedBuckets("readonly");
const node = `${oldestWrangler}/node_modules/node/bin/node`;

test("under Node 20 and wrangler 4.86, every checksum is taken and selftest passes", async (t) => {
  const cwd = emptyProject(oldestWrangler);
  const settings = `
    name = "oldest"
    main = "node_modules/bucket-fallback/build/index.js"
    compatibility_date = "2026-04-01"
    r2_buckets = [{ binding = "MEDIA", bucket_name = "media" }]
    [vars]
    MAIN_BUCKET_URL = "r2://MEDIA"
    READONLY_BUCKET_URL = "${readonly.url}"
    ACCESS = "public"
    S3_BUCKET_NAME = "fork"`;
  writeFileSync(`${cwd}/wrangler.toml`, settings);
  writeFileSync(`${cwd}/.dev.vars`, `ADMIN_TOKEN=${ADMIN_TOKEN}\nCLIENT_KEYS='${JSON.stringify([app])}'\n`);
  readonly.put("a.jpg", "production's");
  const url = await develop(t, cwd, [], node);

  const upload = `print(json.dumps(s3.put_object(Bucket="fork", Key="a", Body=b"123456789")["ChecksumCRC32"]))`;
  assert.equal(await boto3(url, app, upload), "y/Q5Jg==");
  const s3 = commands(url);
  const expected = { CRC32C: "4waSgw==", CRC64NVME: "rosUhgp5mIg=", SHA1: "98O8HYCOBHMq32eZZczDTKeuNEE=" };
  for (const [algorithm, digest] of Object.entries(expected)) {
    const input = { Key: algorithm, [`Checksum${algorithm}`]: digest };
    await assert.rejects(s3.PutObject({ ...input, Body: "987654321" }), { name: "BadDigest" });
    await s3.PutObject({ ...input, Body: "123456789" });
  }
  assert.match(await succeed([node, ...cli("selftest", url).slice(1)], { cwd }), / 0 failed/);
});
