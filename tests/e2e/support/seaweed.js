import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { pythonTool } from "../../../scripts/test-tools.js";
import { eventually } from "./client.js";
import { credentials } from "./credentials.js";
import { freePorts, RealServer } from "./real-server.js";

export { credentials, signedBucket } from "./credentials.js";

/**
 * Starts SeaweedFS, a real S3 server. Anyone may read the `open` buckets, and the `closed` ones need a credential.
 * The credential `limited` may do what `policy`, an AWS policy in JSON, allows.
 * @param {{ open?: string[], closed?: string[], policy?: string }} buckets
 */
export async function startSeaweed({ open = [], closed = [], policy }) {
  const ports = await freePorts(10);
  const server = new RealServer(ports[0], credentials);
  const identity = (name, actions) => ({
    name,
    actions,
    credentials: [{ accessKey: credentials[name].accessKeyId, secretKey: credentials[name].secretAccessKey }],
  });
  const identities = [
    identity("writer", ["Admin", "Read", "Write", "List"]),
    identity("reader", ["Read", "List"]),
    ...(policy ? [{ ...identity("limited"), policyNames: ["policy"] }] : []),
    { name: "anonymous", actions: open.map((name) => `Read:${name}`) },
  ];
  writeFileSync(
    `${server.folder}/s3.json`,
    JSON.stringify({ identities, policies: policy && [{ name: "policy", content: policy }] }),
  );

  const listeners = ["s3", "master", "volume", "filer", "admin"].flatMap((name) => [
    `${name}.port`,
    `${name}.port.grpc`,
  ]);
  const command = [
    pythonTool("weed"),
    ..."mini -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -admin.ui=false -webdav=false".split(" "),
    ..."-s3.port.iceberg=0 -s3.port.lance=0 -s3.config=s3.json -dir=.".split(" "),
    ...ports.map((port, index) => `-${listeners[index]}=${port}`),
    `-bucket=${[...open, ...closed].join(",")}`,
  ];
  return server.start(command, {}, async () => {
    for (const name of [...open, ...closed]) {
      const exists = async () => assert.equal((await server.bucket(name).fetch("", { method: "HEAD" })).status, 200);
      await eventually(exists, 60);
    }
  });
}
