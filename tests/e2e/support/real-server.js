// What the real S3 servers have in common: a process in a folder of its own, and buckets that a test can fill and read.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { AwsClient } from "aws4fetch";
import { freePort } from "../../../scripts/wrangler-dev.js";
import { pathOf } from "./client.js";
import { startRelay } from "./relay.js";
import { requireSignedHeaders } from "./vendor/signature.js";

export async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

export class RealServer {
  folder = mkdtempSync(path.join(tmpdir(), "server-"));
  #cleanUps = [() => rmSync(this.folder, { recursive: true, force: true })];

  /** `credentials` has the same names as the object in `credentials.js`. */
  constructor(port, credentials) {
    this.directUrl = `http://127.0.0.1:${port}`;
    this.credentials = credentials;
    this.client = new AwsClient({ ...credentials.writer, service: "s3", region: "us-east-1", retries: 0 });
  }

  /** Runs the server's program, and then `prepare`, which creates the buckets. */
  async start([program, ...args], env, prepare) {
    const child = spawn(program, args, { cwd: this.folder, env: { ...process.env, ...env }, stdio: "ignore" });
    process.once("exit", () => child.kill("SIGKILL"));
    await once(child, "spawn");
    const ended = once(child, "exit");
    this.after(() => (child.kill("SIGKILL"), ended));
    try {
      await prepare();
    } catch (error) {
      await this.stop();
      throw error;
    }
    // These servers accept unsigned headers that AWS and Ceph refuse, so a relay in front of them enforces that rule.
    this.url = (await startRelay(this, this.directUrl, refuseUnsignedHeaders)).url;
    return this;
  }

  after(cleanUp) {
    this.#cleanUps.push(cleanUp);
  }

  stop = async () => {
    while (this.#cleanUps.length > 0) await this.#cleanUps.pop()();
  };

  bucket = (name) => {
    const root = `${this.directUrl}/${name}`;
    const fetch = (key, init) => this.client.fetch(root + strictPathOf(key), init);
    return {
      url: `${this.url}/${name}`,
      fetch,
      delete: (key) => fetch(key, { method: "DELETE" }),
      keys: async () => {
        const listing = await (await this.client.fetch(`${root}?list-type=2&encoding-type=url`)).text();
        return [...listing.matchAll(/<Key>(.*?)</g)].map(([, key]) => decodeURIComponent(key.replaceAll("+", " ")));
      },
      async put(key, body, headers) {
        const response = await fetch(key, { method: "PUT", body, headers });
        assert.equal(response.status, 200, await response.text());
      },
    };
  };
}

/** Garage checks a signature against the path as it was sent, so the path must use Signature V4's encoding. */
const strictPathOf = (key) =>
  pathOf(key).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);

function refuseUnsignedHeaders(request, response) {
  try {
    requireSignedHeaders(request);
    return false;
  } catch (refused) {
    refused.answer(request.resume(), response);
    return true;
  }
}
