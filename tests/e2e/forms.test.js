// A browser's form uploads, with policies that boto3 has signed.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, describe, test } from "node:test";
import { sharedBrowser } from "./support/browser.js";
import { app, commands, forks, narrow, viewer } from "./support/endpoint.js";
import { boto3 } from "./support/python.js";

const site = createServer((_, response) =>
  response.setHeader("content-type", "text/html").end("<meta charset=utf-8><body>"),
);
await once(site.listen(0, "127.0.0.1"), "listening");
after(() => site.close().closeAllConnections());
const origin = `http://127.0.0.1:${site.address().port}`;
const { kinds } = await forks({ CORS_ORIGINS: origin }, { probe: true });
const browser = await sharedBrowser();

/** Each of `forms` is a key, fields, conditions and a lifetime. A field gets a condition of its own. */
function presign(worker, forms, key = app) {
  const code = `
def form(key, fields={}, conditions=[], seconds=600):
    return s3.generate_presigned_post("fork", key, dict(fields), conditions + [{name: value} for name, value in fields.items()], seconds)
print(json.dumps([form(*given) for given in json.loads(${JSON.stringify(JSON.stringify(forms))})]))`;
  return boto3(worker.url, key, code);
}

/** `last` is a field that follows the file. */
async function encode({ fields }, file, last) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  form.append("file", new Blob([file]), "a.bin");
  if (last) form.append("submit", last);
  const encoded = new Response(form);
  return { headers: encoded.headers, body: Buffer.from(await encoded.arrayBuffer()) };
}

async function post(form, file, last, damage = (body) => body) {
  const { headers, body } = await encode(form, file, last);
  const reply = await fetch(form.url, { method: "POST", headers, body: damage(body) });
  return /<Code>(\w+)/.exec(await reply.text())?.[1] ?? reply.status;
}

for (const [kind, worker, main] of kinds) {
  const s3 = commands(worker.url);
  const held = async (key) => Buffer.from(await (await main.fetch(key)).arrayBuffer());

  describe(`over ${kind}`, () => {
    test("a page in Chromium uploads by a plain form, and by a script as Uppy does", async (t) => {
      const [plain, scripted] = await presign(worker, [
        ["up/${filename}", { success_action_redirect: `${origin}/done?from=form`, "Content-Type": "image/png" }],
        ["up/large", { success_action_status: "201", "x-amz-meta-by": "uppy" }, [["content-length-range", 1, 7 << 20]]],
      ]);
      const page = await browser.newPage();
      t.after(() => page.close());
      await page.goto(origin);
      await page.evaluate(({ url, fields }) => {
        const form = Object.assign(document.createElement("form"), {
          action: url,
          method: "post",
          enctype: "multipart/form-data",
        });
        const add = (input) => form.append(Object.assign(document.createElement("input"), input));
        for (const [name, value] of Object.entries(fields)) add({ type: "hidden", name, value });
        add({ type: "file", name: "file" });
        add({ type: "submit", name: "submit", value: "Upload" });
        document.body.append(form);
      }, plain);
      const picture = randomBytes(300_000);
      await page.setInputFiles("[type=file]", { name: 'ü "1".png', mimeType: "text/html", buffer: picture });
      await Promise.all([page.waitForURL(/done/), page.click("[type=submit]")]);
      const etag = `"${createHash("md5").update(picture).digest("hex")}"`;
      assert.deepEqual(Object.fromEntries(new URL(page.url()).searchParams), {
        from: "form",
        bucket: "fork",
        key: 'up/ü "1".png',
        etag,
      });
      assert.equal((await s3.HeadObject({ Key: 'up/ü "1".png' })).ContentType, "image/png");

      const upload = (size) =>
        page.evaluate(
          async ({ url, fields, size }) => {
            const [form, request] = [new FormData(), new XMLHttpRequest()];
            for (const [name, value] of Object.entries(fields)) form.append(name, value);
            form.append("file", new Blob([new Uint8Array(size).fill(13)]));
            request.upload.onprogress = () => {};
            request.open("POST", url);
            await new Promise((resolve) => Object.assign(request, { onloadend: resolve }).send(form));
            const said = request.responseXML?.querySelector("Key, Code").textContent;
            return [request.status, said, request.getResponseHeader("location")];
          },
          { ...scripted, size },
        );
      assert.deepEqual(await upload((7 << 20) + 1), [400, "EntityTooLarge", null]);
      assert.equal((await main.fetch("up/large")).status, 404);
      assert.deepEqual(await upload(7 << 20), [201, "up/large", `${worker.url}/fork/up/large`]);
      assert.ok((await held("up/large")).equals(Buffer.alloc(7 << 20, 13)));
      assert.deepEqual((await s3.HeadObject({ Key: "up/large" })).Metadata, { by: "uppy" });
    });

    test("a file of any size arrives whole, outside wasm memory", async () => {
      const [form] = await presign(worker, [["sized"]]);
      const before = (await worker.memory()).bytes;
      for (const size of [0, 1, 65_536, (5 << 20) + 65_000, (5 << 20) + 66_000, 40 << 20]) {
        const file = randomBytes(size);
        assert.equal(await post(form, file, size % 2 ? undefined : "Upload"), 204);
        assert.ok((await held("sized")).equals(file), `${size}`);
      }
      const together = Array.from({ length: 8 }, () => post(form, randomBytes(4 << 20)));
      assert.deepEqual(await Promise.all(together), Array(8).fill(204));
      assert.ok((await worker.memory()).bytes - before < 1 << 20);
    });

    test("a refused form stores nothing", async () => {
      const sha256 = { "x-amz-checksum-sha256": createHash("sha256").update("other").digest("base64") };
      const [form, expired, ranged, summed, typed, reserved] = await presign(worker, [
        ["kept"],
        ["kept", {}, [], -1],
        ["kept", {}, [["content-length-range", 2, 3]]],
        ["kept", sha256],
        ["kept", {}, [["starts-with", "$Content-Type", "image/"]]],
        [".fallback/deleted/kept"],
      ]);
      const [[readOnly], [outside]] = await Promise.all(
        [viewer, narrow].map((key) => presign(worker, [["kept"]], key)),
      );
      const changed = ({ url, fields }, more) => ({ url, fields: { ...fields, ...more } });
      const large = randomBytes(6 << 20);
      assert.equal(await post(form, "intact"), 204);
      for (const [code, ...request] of [
        ["AccessDenied", expired, "1"],
        ["AccessDenied", readOnly, "1"],
        ["AccessDenied", outside, "1"],
        ["AccessDenied", reserved, "1"],
        ["AccessDenied", changed(form, { key: "other" }), "1"],
        ["AccessDenied", changed(form, { "Content-Type": "text/html" }), "1"],
        ["AccessDenied", changed(typed, { "Content-Type": "image/png, text/html" }), "1"],
        ["AccessDenied", { url: form.url, fields: { key: "kept" } }, "1"],
        ["SignatureDoesNotMatch", changed(form, { policy: ranged.fields.policy }), "12"],
        ["MaxPostPreDataLengthExceeded", changed(form, { "x-ignore-a": "a".repeat(30_000) }), "1"],
        ["EntityTooSmall", ranged, "1"],
        ["EntityTooLarge", ranged, "1234"],
        ["BadDigest", summed, "1"],
        ["BadDigest", summed, large],
        ["IncompleteBody", form, "123", undefined, (body) => body.subarray(0, -20)],
        ["IncompleteBody", form, large, undefined, (body) => body.subarray(0, -20)],
        ["MalformedPOSTRequest", form, large, "a".repeat(70_000)],
      ]) {
        assert.equal(await post(...request), code);
      }
      assert.deepEqual([`${await held("kept")}`, (await s3.ListMultipartUploads()).Uploads], ["intact", undefined]);
      assert.equal(await post(summed, "other"), 204);
    });
  });
}
