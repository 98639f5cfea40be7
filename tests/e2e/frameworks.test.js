import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { root } from "../../scripts/shell.js";
import { pythonTool, ruby } from "../../scripts/test-tools.js";
import { send } from "./support/client.js";
import { app } from "./support/endpoint.js";
import { blocksOf, emptyFolder, followRecipe, succeed } from "./support/project.js";
import { awsEnvironment } from "./support/python.js";
import { credentials, signedBucket } from "./support/seaweed.js";
import { workerFor } from "./support/worker.js";

const { toml, json } = blocksOf("frameworks", "Frameworks");
const { url, fallback, member } = await followRecipe({ after }, "Staging borrows production", {
  args: ["--host", "HOST"],
  more: toml[0],
  policy: json[0],
  secrets: { CLIENT_KEYS: JSON.stringify([app]) },
});
const borrowed = ["django/old.txt", "next/old.txt", "rails-old", "shared/a b.txt"];
for (const key of borrowed) await fallback.put(key, "production's");

const run = async (command, cwd, MEDIA_HOST = url) =>
  JSON.parse(await succeed(command, { cwd, env: { ...awsEnvironment(app), MEDIA_HOST } }));

test("Django, with django-storages", async () => {
  const [mediaUrl, endpoint] = blocksOf("frameworks", "Django").python;
  const seen = await run([
    pythonTool("python"),
    `${import.meta.dirname}/frameworks/django_storage.py`,
    endpoint,
    mediaUrl,
  ]);
  assert.deepEqual(seen, {
    exists: [true, true, false],
    read: "production's",
    linked: ["uploaded", "production's"],
    listed: ["old.txt", "ü 1.txt"],
    media_url: "https://media.staging.example.com/shared/a%20b.txt",
    after: [false, false],
  });
  assert.equal((await send(url, new URL(seen.media_url).pathname, { headers: member })).text, "production's");
});

test("Rails, with Active Storage", async () => {
  const folder = emptyFolder();
  mkdirSync(`${folder}/config`);
  writeFileSync(`${folder}/config/storage.yml`, blocksOf("frameworks", "Rails").yaml[0]);
  const contents = ["uploaded", "production's", "direct"];
  assert.deepEqual(await run([ruby(), `${import.meta.dirname}/frameworks/active_storage.rb`], folder), {
    exists: [true, true, true],
    read: contents,
    linked: contents,
    url: `${url}/media/rails-old`,
    disposition: `attachment; filename="u 1.png"; filename*=UTF-8''%C3%BC%201.png`,
    after: [false, false, false],
  });
});

test("Rails, with public URLs and virtual-hosted addressing", async (t) => {
  const variables = { MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", S3_BUCKET_NAME: "media", CLIENT_KEYS: [app] };
  const worker = await workerFor(
    t,
    { ...variables, ...signedBucket("READONLY", fallback.url, credentials.reader) },
    { r2Buckets: ["MEDIA"] },
  );
  const [folder, endpoint] = [emptyFolder(), worker.url.replace("127.0.0.1", "worker.localhost")];
  mkdirSync(`${folder}/config`);
  writeFileSync(`${folder}/config/storage.yml`, blocksOf("frameworks", "Rails").yaml[1]);
  const { linked, url, after } = await run(
    [ruby(), `${import.meta.dirname}/frameworks/active_storage.rb`],
    folder,
    endpoint,
  );
  assert.deepEqual(
    [linked, url, after],
    [["uploaded", "production's", "direct"], `${endpoint.replace("//", "//media.")}/rails-old`, [false, false, false]],
  );
});

test("the client that is shown for Next.js", async () => {
  const script = `
    import * as sdk from "@aws-sdk/client-s3";
    import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
    const { S3Client } = sdk;
    ${blocksOf("frameworks", "Next.js").js[1]}
    const [own, old] = ["next/new.txt", "next/old.txt"].map((Key) => ({ Bucket: "media", Key }));
    const exists = (object) => s3.send(new sdk.HeadObjectCommand(object)).then(() => true, (error) => error.name);
    await s3.send(new sdk.PutObjectCommand({ ...own, Body: "uploaded" }));
    const seen = [await exists(own), await (await s3.send(new sdk.GetObjectCommand(old))).Body.transformToString()];
    seen.push(await (await fetch(await getSignedUrl(s3, new sdk.GetObjectCommand(own)))).text());
    await s3.send(new sdk.DeleteObjectCommand(old));
    console.log(JSON.stringify([...seen, await exists(old)]));`;
  assert.deepEqual(await run([process.execPath, "--input-type=module", "-e", script], root), [
    true,
    "production's",
    "uploaded",
    "NotFound",
  ]);
});

test("no framework has changed production", async () => {
  assert.deepEqual(await fallback.keys(), borrowed);
});
