import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { s3Server } from "../../../scripts/test-tools.js";
import { eventually } from "./client.js";
import { freePorts, RealServer } from "./real-server.js";

/** Garage takes only credentials of this form. */
const credential = (digit) => ({ accessKeyId: `GK${digit.repeat(24)}`, secretAccessKey: digit.repeat(64) });
const garageKeys = { writer: credential("a"), reader: credential("b") };

/** Starts Garage with the interface of `startSeaweed`. Garage has no public buckets and no policies. */
export async function startGarage({ closed }) {
  const [port, rpcPort] = await freePorts(2);
  const server = new RealServer(port, garageKeys);
  const settings = `
    metadata_dir = "meta"
    data_dir = "data"
    db_engine = "sqlite"
    replication_factor = 1
    rpc_bind_addr = "127.0.0.1:${rpcPort}"
    rpc_public_addr = "127.0.0.1:${rpcPort}"
    rpc_secret = "${randomBytes(32).toString("hex")}"
    [s3_api]
    s3_region = "us-east-1"
    api_bind_addr = "127.0.0.1:${port}"`;
  writeFileSync(`${server.folder}/garage.toml`, settings);
  const program = [s3Server("garage"), "--config", "garage.toml"];
  const garage = (...args) => promisify(execFile)(program[0], [...program.slice(1), ...args], { cwd: server.folder });

  return server.start([...program, "server"], {}, async () => {
    const node = await eventually(async () => (await garage("node", "id", "--quiet")).stdout.split("@")[0], 60);
    await eventually(() => garage("layout", "assign", "--zone", "test", "--capacity", "10G", node), 60);
    await garage("layout", "apply", "--version", "1");
    for (const { accessKeyId, secretAccessKey } of Object.values(garageKeys)) {
      await garage("key", "import", "--yes", accessKeyId, secretAccessKey);
    }
    for (const name of closed) {
      await garage("bucket", "create", name);
      await garage("bucket", "allow", name, "--read", "--write", "--key", garageKeys.writer.accessKeyId);
      await garage("bucket", "allow", name, "--read", "--key", garageKeys.reader.accessKeyId);
    }
  });
}
