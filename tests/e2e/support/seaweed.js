import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { AwsClient } from "aws4fetch";
import { pythonTool } from "../../../scripts/test-tools.js";
import { freePort } from "../../../scripts/wrangler-dev.js";
import { eventually, pathOf } from "./client.js";

export const keys = {
  writer: { accessKeyId: "writer", secretAccessKey: "writer-secret-0123456789" },
  reader: { accessKeyId: "reader", secretAccessKey: "reader-secret-0123456789" },
  limited: { accessKeyId: "limited", secretAccessKey: "limited-secret-0123456789" },
};

/**
 * A real S3 server. Anyone may read the `open` buckets; the `closed` ones need a key. The key `limited` may do
 * what `policy`, an AWS policy in JSON, allows.
 * @param {{ open?: string[], closed?: string[], policy?: string }} buckets
 */
export async function startSeaweed({ open = [], closed = [], policy }) {
  const folder = mkdtempSync(path.join(tmpdir(), "seaweed-"));
  const identity = (name, actions) => ({
    name,
    actions,
    credentials: [{ accessKey: keys[name].accessKeyId, secretKey: keys[name].secretAccessKey }],
  });
  const identities = [
    identity("writer", ["Admin", "Read", "Write", "List"]),
    identity("reader", ["Read", "List"]),
    ...(policy ? [{ ...identity("limited"), policyNames: ["policy"] }] : []),
    { name: "anonymous", actions: open.map((name) => `Read:${name}`) },
  ];
  writeFileSync(
    path.join(folder, "s3.json"),
    JSON.stringify({ identities, policies: policy && [{ name: "policy", content: policy }] }),
  );

  const ports = new Set();
  while (ports.size < 10) ports.add(await freePort());
  const listeners = ["s3", "master", "volume", "filer", "admin"].flatMap((name) => [
    `${name}.port`,
    `${name}.port.grpc`,
  ]);
  const server = spawn(
    pythonTool("weed"),
    [
      ..."mini -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -admin.ui=false -webdav=false".split(" "),
      ..."-s3.port.iceberg=0 -s3.port.lance=0 -s3.config=s3.json -dir=.".split(" "),
      ...[...ports].map((port, index) => `-${listeners[index]}=${port}`),
      `-bucket=${[...open, ...closed].join(",")}`,
    ],
    { cwd: folder, stdio: "ignore" },
  );
  process.once("exit", () => server.kill("SIGKILL"));
  const ended = once(server, "exit");
  await once(server, "spawn");

  const url = `http://127.0.0.1:${[...ports][0]}`;
  const client = new AwsClient({ ...keys.writer, service: "s3", region: "us-east-1", retries: 0 });
  const bucket = (name) => ({
    url: `${url}/${name}`,
    fetch: (key, init) => client.fetch(`${url}/${name}${pathOf(key)}`, init),
    delete: (key) => client.fetch(`${url}/${name}${pathOf(key)}`, { method: "DELETE" }),
    async keys() {
      const listing = await (await client.fetch(`${url}/${name}?list-type=2&encoding-type=url`)).text();
      return [...listing.matchAll(/<Key>(.*?)</g)].map(([, key]) => decodeURIComponent(key.replaceAll("+", " ")));
    },
    async put(key, body, headers) {
      const response = await this.fetch(key, { method: "PUT", body, headers });
      assert.equal(response.status, 200, await response.text());
    },
  });
  async function stop() {
    server.kill("SIGKILL");
    await ended;
    rmSync(folder, { recursive: true, force: true });
  }
  try {
    for (const name of [...open, ...closed]) {
      await eventually(async () => assert.equal((await bucket(name).fetch("", { method: "HEAD" })).status, 200), 60);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { url, bucket, stop };
}

/** The variables for reaching a bucket with one of `keys`. */
export function signedBucket(name, url, { accessKeyId, secretAccessKey }) {
  return {
    [`${name}_BUCKET_URL`]: url,
    [`${name}_ACCESS_KEY_ID`]: accessKeyId,
    [`${name}_SECRET_ACCESS_KEY`]: secretAccessKey,
  };
}
