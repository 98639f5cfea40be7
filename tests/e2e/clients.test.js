import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, describe, test } from "node:test";
import { promisify } from "node:util";
import { awsCli2, pythonTool } from "../../scripts/test-tools.js";
import { app, forks } from "./support/endpoint.js";
import { awsEnvironment, boto3 } from "./support/python.js";

const { production, kinds } = await forks();
const folder = mkdtempSync(path.join(tmpdir(), "clients-"));
after(() => rmSync(folder, { recursive: true }));

const files = { "a.txt": "a", "a/b c+é.txt": "b", empty: "", "large.bin": randomBytes(17 << 20) };
for (const [name, content] of Object.entries(files)) {
  mkdirSync(path.dirname(`${folder}/site/${name}`), { recursive: true });
  writeFileSync(`${folder}/site/${name}`, content);
}
const borrowed = ["boto", "cli1", "cli2", "minio", "rclone", "s3cmd", "s3fs"].flatMap((client) => [
  `${client}/a.txt`,
  `${client}/old/photo.jpg`,
]);
for (const key of borrowed) await production.put(key, "production's");

const certificate =
  "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1";
execFileSync("openssl", certificate.split(" "), { cwd: folder, stdio: "ignore" });

/** HTTPS in front of a Worker, as Cloudflare is. `framings` are the ways in which bodies came. */
async function overHttps(t, worker) {
  const framings = new Set();
  const tls = { key: readFileSync(`${folder}/key.pem`), cert: readFileSync(`${folder}/cert.pem`) };
  const server = createServer(tls, (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    framings.add(headers["x-amz-content-sha256"]);
    const relay = (answer) => answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    incoming.pipe(request(worker.url, { method, path: url, headers }, relay));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { url: `https://127.0.0.1:${server.address().port}`, framings };
}

const run = async (tool, args, env) =>
  (
    await promisify(execFile)(path.basename(tool) === tool ? pythonTool(tool) : tool, args, {
      cwd: folder,
      env: { ...awsEnvironment(app), HOME: folder, ...env },
    })
  ).stdout;

for (const [kind, worker] of kinds) {
  describe(`over ${kind}`, () => {
    for (const scheme of ["HTTP", "HTTPS"]) {
      test(`boto3 over ${scheme}`, async (t) => {
        const { url, framings } = scheme === "HTTPS" ? await overHttps(t, worker) : worker;
        const seen = await boto3(
          url,
          app,
          `
large = "${folder}/site/large.bin"
s3.upload_file(large, "fork", "boto/large.bin")
s3.put_object(Bucket="fork", Key="boto/a b+é.txt", Body=b"small")
s3.put_object(Bucket="fork", Key="boto/empty", Body=b"")
s3.copy({"Bucket": "fork", "Key": "boto/large.bin"}, "fork", "boto/twin.bin")
s3.delete_objects(Bucket="fork", Delete={"Objects": [{"Key": "boto/large.bin"}, {"Key": "boto/a.txt"}]})
read = lambda key: s3.get_object(Bucket="fork", Key=key)["Body"].read()
listed = lambda name: [item["Key"] for page in s3.get_paginator(name).paginate(Bucket="fork", Prefix="boto/", MaxKeys=2) for item in page["Contents"]]
print(json.dumps([read("boto/twin.bin") == open(large, "rb").read(), read("boto/a b+é.txt").decode(), listed("list_objects"), listed("list_objects_v2")]))`,
          { AWS_CA_BUNDLE: `${folder}/cert.pem` },
        );
        const keys = ["boto/a b+é.txt", "boto/empty", "boto/old/photo.jpg", "boto/twin.bin"];
        assert.deepEqual(seen, [true, "small", keys, keys]);
        assert.ok(scheme === "HTTP" || framings.has("STREAMING-UNSIGNED-PAYLOAD-TRAILER"));
      });
    }

    for (const [version, program] of [
      [1, "aws"],
      [2, awsCli2()],
    ]) {
      test(`the AWS CLI ${version}: sync, cp, mv and rm --recursive`, async (t) => {
        const { url } = version === 2 ? await overHttps(t, worker) : worker;
        const aws = (line) =>
          run(program, ["--endpoint-url", url, "s3", ...line.split(" ")], { AWS_CA_BUNDLE: `${folder}/cert.pem` });
        const [own, twin, local] = [`s3://fork/cli${version}`, `s3://fork/twin${version}`, `${kind}${version}`];
        await aws(`sync site ${own} --no-progress`);
        assert.equal(await aws(`sync site ${own} --size-only`), "");
        await aws(`mv ${own}/old/photo.jpg ${own}/moved.jpg`);
        await aws(`sync ${own} ${twin}`);
        await aws(`cp --recursive ${twin} ${local}`);
        for (const [name, content] of Object.entries({ ...files, "moved.jpg": "production's" })) {
          assert.ok(readFileSync(`${folder}/${local}/${name}`).equals(Buffer.from(content)), name);
        }
        assert.doesNotMatch(await aws(`ls ${own}/`), /old/);
        await aws(`rm --recursive ${own}`);
        assert.doesNotMatch(await aws("ls s3://fork/"), RegExp(`cli${version}`));
      });
    }

    test("s3cmd: sync, cp, get and del", async () => {
      const { host } = new URL(worker.url);
      const s3cmd = (line) =>
        run("s3cmd", [`--host=${host}`, `--host-bucket=${host}`, "--no-ssl", "--max-retries=0", ...line.split(" ")]);
      await s3cmd("sync site/ s3://fork/s3cmd/");
      await s3cmd("cp s3://fork/s3cmd/old/photo.jpg s3://fork/s3cmd/twin.jpg");
      await s3cmd(`get s3://fork/s3cmd/large.bin s3cmd-${kind}`);
      assert.ok(readFileSync(`${folder}/s3cmd-${kind}`).equals(files["large.bin"]));
      assert.equal((await worker.get("/s3cmd/twin.jpg")).text, "production's");
      await s3cmd("del --recursive s3://fork/s3cmd/");
      assert.equal(await s3cmd("ls s3://fork/s3cmd/"), "");
    });

    for (const [name, python] of [
      ["minio", pythonTool("python")],
      ["s3fs", pythonTool("python", "s3fs")],
    ]) {
      test(`the Python package ${name}`, async () => {
        const seen = JSON.parse(await run(python, [`${import.meta.dirname}/clients/with_${name}.py`, worker.url]));
        const listed = ["large.bin", "old/", "twin.jpg"].map((key) => `${name}/${key}`);
        assert.deepEqual(seen, { intact: true, twin: "production's", listed });
      });
    }

    test("rclone: sync and check", async () => {
      const env = {
        RCLONE_S3_PROVIDER: "Other",
        RCLONE_S3_ENV_AUTH: "true",
        RCLONE_S3_ENDPOINT: worker.url,
        RCLONE_S3_UPLOAD_CUTOFF: "8M",
      };
      const rclone = (line) => run("rclone", [...line.split(" "), "--retries=1", "--low-level-retries=1"], env);
      await rclone("sync site :s3:fork/rclone");
      await rclone("check site :s3:fork/rclone");
      await rclone("check --download site :s3:fork/rclone");
      await rclone("copyto site/a.txt :s3:fork/single.txt");
      assert.equal((await worker.get("/rclone/old/photo.jpg")).status, 404);
      assert.equal((await worker.get("/rclone/a.txt")).text, "a");
    });
  });
}

test("production is as it was", async () => {
  assert.deepEqual(await production.keys(), borrowed);
  for (const key of borrowed) assert.equal(await (await production.fetch(key)).text(), "production's");
});
