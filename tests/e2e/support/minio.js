import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { s3Server } from "../../../scripts/test-tools.js";
import { eventually } from "./client.js";
import { credentials } from "./credentials.js";
import { freePorts, RealServer } from "./real-server.js";
import { allowing } from "./vendor/policy.js";

/** Starts MinIO with the interface of `startSeaweed`. MinIO itself enforces the `policy`. */
export async function startMinio({ open = [], closed = [], policy }) {
  const [port] = await freePorts(1);
  const server = new RealServer(port, credentials);
  const { accessKeyId, secretAccessKey } = credentials.writer;
  const env = {
    HOME: server.folder,
    MINIO_ROOT_USER: accessKeyId,
    MINIO_ROOT_PASSWORD: secretAccessKey,
    MINIO_UPDATE: "off",
    MINIO_BROWSER: "off",
    MINIO_CALLHOME_ENABLE: "off",
    MC_UPDATE: "off",
    MC_CONFIG_DIR: server.folder,
    MC_HOST_test: `http://${accessKeyId}:${secretAccessKey}@127.0.0.1:${port}`,
  };
  const mc = (...args) => promisify(execFile)(s3Server("mc"), args, { cwd: server.folder, env });

  async function addUser(name, json) {
    writeFileSync(`${server.folder}/${name}.json`, json);
    await mc("admin", "user", "add", "test", credentials[name].accessKeyId, credentials[name].secretAccessKey);
    await mc("admin", "policy", "create", "test", name, `${name}.json`);
    await mc("admin", "policy", "attach", "test", name, "--user", credentials[name].accessKeyId);
  }
  async function put(path, body) {
    const response = await server.client.fetch(`${server.directUrl}/${path}`, { method: "PUT", body });
    assert.ok(response.ok, await response.text());
  }

  const command = [s3Server("minio"), "server", "--quiet", "--certs-dir=certs", `--address=127.0.0.1:${port}`, "data"];
  return server.start(command, env, async () => {
    for (const name of [...open, ...closed]) await eventually(() => put(name), 60);
    for (const name of open) {
      const reading = allowing(["s3:GetObject"], `arn:aws:s3:::${name}/*`);
      reading.Statement[0].Principal = "*";
      await put(`${name}?policy`, JSON.stringify(reading));
    }
    await addUser("reader", JSON.stringify(allowing(["s3:GetObject", "s3:GetObjectTagging", "s3:ListBucket"])));
    if (policy) await addUser("limited", policy);
  });
}
