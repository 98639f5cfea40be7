import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { describe, test } from "node:test";
import { AwsClient } from "aws4fetch";
import { eventually, send } from "./support/client.js";
import { credentials } from "./support/credentials.js";
import { app } from "./support/endpoint.js";
import { startMinio } from "./support/minio.js";
import { blocksOf, cli, followRecipe, succeed } from "./support/project.js";
import { boto3 } from "./support/python.js";
import { startScripted } from "./support/scripted-bucket.js";

async function served(url, path, member) {
  const { headers, text } = await send(url, path, { headers: member });
  return `${headers["x-served-from"]}: ${text}`;
}

// Both of these judge the Worker's credential by the policy that the recipe prints.
describe("on buckets with AWS's rules", () => recipesOn(startScripted));
describe("on MinIO", () => recipesOn(startMinio));

test("the website recipe is what init writes", async () => {
  const { sh, toml } = blocksOf("recipes", "Staging borrows from a website");
  assert.equal(
    await succeed(
      cli(
        ...sh[0]
          .trim()
          .split(/[\s\\]+/)
          .slice(2),
        "--print",
      ),
    ),
    `${toml[0]}\n`,
  );
});

function recipesOn(startServer) {
  test("the staging recipe borrows, and an override reaches a browser at once", async (t) => {
    const { url, main, fallback, cwd, member } = await followRecipe(t, "Staging borrows production", { startServer });
    await fallback.put("logo.svg", "production's");
    assert.match(await succeed(cli("check", url), { cwd }), /^ok +MAIN: .*\nok +READONLY: /);
    const { headers } = await eventually(async () => {
      const borrowed = await send(url, "/logo.svg", { headers: member });
      assert.deepEqual([borrowed.text, borrowed.headers["x-cache"]], ["production's", "HIT"]);
      return borrowed;
    });
    assert.equal(headers["cache-control"], "private, no-cache");
    assert.equal((await send(url, "/logo.svg")).status, 403);
    const revalidate = () => send(url, "/logo.svg", { headers: { ...member, "if-none-match": headers.etag } });
    assert.equal((await revalidate()).status, 304);
    await main.put("logo.svg", "staging's");
    assert.equal((await revalidate()).text, "staging's");

    const limited = new AwsClient({ ...credentials.limited, service: "s3", region: "us-east-1" });
    assert.equal((await limited.fetch(`${fallback.url}/logo.svg`, { method: "PUT", body: "" })).status, 403);
  });

  test("the staging recipe with the S3 endpoint takes boto3's uploads and deletes, and passes selftest", async (t) => {
    const { toml, json } = blocksOf("frameworks", "Frameworks");
    const { url, main, fallback, cwd, member } = await followRecipe(t, "Staging borrows production", {
      startServer,
      args: ["--host", "HOST"],
      more: toml[0],
      policy: json[0],
      secrets: { CLIENT_KEYS: JSON.stringify([app]) },
    });
    for (const key of ["gone.jpg", "kept.jpg", "replaced.jpg"]) await fallback.put(key, "production's");
    const application = `
import io
s3.put_object(Bucket="media", Key="replaced.jpg", Body=b"staging's", ContentType="image/jpeg", Tagging="kind=logo")
s3.put_object(Bucket="media", Key="short-lived.jpg", Body=b"1")
s3.upload_fileobj(io.BytesIO(bytes(9 << 20)), "media", "large.bin")
s3.delete_object(Bucket="media", Key="gone.jpg")
s3.delete_objects(Bucket="media", Delete={"Objects": [{"Key": "short-lived.jpg"}]})
print(json.dumps([item["Key"] for item in s3.list_objects_v2(Bucket="media")["Contents"]]))`;
    assert.deepEqual(await boto3(url, app, application), ["kept.jpg", "large.bin", "replaced.jpg"]);
    assert.equal(await served(url, "/replaced.jpg", member), "main: staging's");
    assert.equal((await send(url, "/gone.jpg", { headers: member })).status, 404);
    assert.deepEqual(await fallback.keys(), ["gone.jpg", "kept.jpg", "replaced.jpg"]);
    await succeed(cli("check", url), { cwd });
    assert.match(await succeed(cli("selftest", url), { cwd }), /^12 passed, 0 failed, 2 not tried/m);
    assert.ok(!(await main.keys()).some((key) => key.includes("selftest")));
  });

  test("the migration recipe ends ready to cut over", async (t) => {
    const { url, fallback, cwd } = await followRecipe(t, "Change provider", { startServer });
    for (const key of ["a.jpg", "b/c.jpg"]) await fallback.put(key, key);
    assert.match(await succeed(cli("migrate", url), { cwd }), /copied 2, .*\nReady to cut over/);
    assert.equal(await served(url, "/b/c.jpg"), "main: b/c.jpg");
    assert.match(await succeed(cli("selftest", url), { cwd }), /^passed +multipart upload/m);
  });

  test("the tiers recipe promotes what is read, and survives its expiry", async (t) => {
    const { url, main, fallback, cwd } = await followRecipe(t, "Hot and cold tiers", { startServer });
    await fallback.put("a.jpg", "cold");
    await fallback.put("film.mp4", randomBytes(5 << 20));
    assert.equal(await served(url, "/a.jpg"), "fallback: cold");
    await send(url, "/film.mp4", { headers: { range: "bytes=0-1" } });
    const objects = async () => (await main.keys()).filter((key) => !key.startsWith(".fallback/"));
    await eventually(async () => assert.deepEqual(await objects(), ["a.jpg", "film.mp4"]), 30);
    await succeed(cli("check", url), { cwd });
    assert.match(await succeed(cli("selftest", url), { cwd }), /^passed +multipart upload/m);
    assert.equal(await served(url, "/a.jpg"), "main: cold");
    await main.delete("a.jpg");
    assert.equal(await served(url, "/a.jpg"), "fallback: cold");
  });

  for (const heading of ["Change provider, with a way back", "Tiers that take uploads"]) {
    test(`the recipe "${heading}" mirrors an upload and a delete`, async (t) => {
      const { url, fallback, cwd, clientKey } = await followRecipe(t, heading, { startServer });
      const client = new AwsClient({ accessKeyId: clientKey.id, secretAccessKey: clientKey.secret, service: "s3" });
      const signed = client.fetch.bind(client);
      await fallback.put("kept.jpg", "old");
      for (const key of ["new.jpg", "gone.jpg"]) await signed(`${url}/media/${key}`, { method: "PUT", body: "new" });
      await eventually(async () => assert.deepEqual(await fallback.keys(), ["gone.jpg", "kept.jpg", "new.jpg"]));
      await signed(`${url}/media/gone.jpg`, { method: "DELETE" });
      await eventually(async () => assert.deepEqual(await fallback.keys(), ["kept.jpg", "new.jpg"]));
      assert.match(await succeed(cli("check", url), { cwd }), /It is the mirror/);
      assert.match(await succeed(cli("migrate", url, "--way-back"), { cwd }), /Ready to go back/);
    });
  }

  test("the previews recipe takes an SDK's upload into a fork that can be reset", async (t) => {
    const { url, main, fallback, cwd, clientKey, member } = await followRecipe(t, "A fork for every preview", {
      startServer,
      more: blocksOf("access", "Private folders").toml[0],
    });
    await fallback.put("invoices/1.pdf", "private");
    assert.equal((await send(url, "/invoices/1.pdf", { headers: member })).status, 403);
    await fallback.put("logo.svg", "production's");
    await main.put("forks/pr-123/logo.svg", "another preview's");
    const upload = `
s3.put_object(Bucket="media", Key="logo.svg", Body=b"the preview's", Tagging="kind=logo")
own = {"Bucket": "media", "Key": "logo.svg"}
upload = {"Bucket": "media", "Key": "parts.bin"}
upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"1")["ETag"]}
location = s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})["Location"]
print(json.dumps([s3.get_object(**own)["Body"].read().decode(), s3.get_object_tagging(**own)["TagSet"], location]))`;
    const keysOf = async (fork) => (await main.keys()).filter((key) => key.startsWith(`forks/${fork}/`));

    for (const address of [url, url.replace("127.0.0.1", "localhost")]) {
      assert.deepEqual(await boto3(address, clientKey, upload), [
        "the preview's",
        [{ Key: "kind", Value: "logo" }],
        `${address}/media/parts.bin`,
      ]);
      assert.ok((await keysOf("local")).includes("forks/local/logo.svg"));
      assert.equal(await served(url, "/logo.svg", member), "main: the preview's");
      await succeed(cli("check", address), { cwd });
      assert.equal(await succeed(cli("diff", address), { cwd }), "M logo.svg\nA parts.bin\n");
      await succeed(cli("reset", address, "--all", "--yes"), { cwd });
      assert.deepEqual([await served(url, "/logo.svg", member), await keysOf("local")], ["fallback: production's", []]);
    }
    assert.deepEqual(await keysOf("pr-123"), ["forks/pr-123/logo.svg"]);
    await succeed(cli("reset", url, "--host", "pr-123.media.example.com", "--all", "--yes"), { cwd });
    assert.deepEqual(
      (await main.keys()).filter((key) => key.includes("pr-123")),
      [],
    );
  });

  test("the tenants recipe serves a tenant's own assets over the shared ones", async (t) => {
    const { url, main, fallback } = await followRecipe(t, "Tenants override shared assets", { startServer });
    for (const key of ["logo.svg", "icon.svg"]) await fallback.put(key, "shared");
    await main.put("tenants/acme/logo.svg", "acme's");
    await main.put("tenants/other/icon.svg", "another's");
    assert.deepEqual(
      [await served(url, "/logo.svg"), await served(url, "/icon.svg")],
      ["main: acme's", "fallback: shared"],
    );
  });
}
