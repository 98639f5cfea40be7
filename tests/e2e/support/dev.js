import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { parseEnv } from "node:util";
import { root } from "../../../scripts/shell.js";
import { eventually, send } from "./client.js";
import { credentials } from "./credentials.js";
import { commands } from "./endpoint.js";
import { emptyFolder } from "./project.js";
import { awsEnvironment } from "./python.js";

/** An environment in which the AWS SDK finds the buckets' read-only credential, and nothing of this machine's. */
export const asReader = awsEnvironment({
  id: credentials.reader.accessKeyId,
  secret: credentials.reader.secretAccessKey,
});

/** The arguments that make a scripted bucket the source. */
export const s3Source = ({ name, url }) => [`s3://${name}`, "--endpoint-url", new URL(url).origin];

/** Runs `bucket-fallback dev` until the test ends, and waits until it serves. */
export async function startDev(t, args, { cwd = emptyFolder(), env = asReader, command } = {}) {
  const [program, ...first] = command ?? [process.execPath, `${root}/cli/index.js`, "dev", "--port=0"];
  const child = spawn(program, [...first, ...args], { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  let printed = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
  const ended = once(child, "close");
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  /** A terminal sends Ctrl-C to the whole process group. */
  async function interrupt() {
    if (isRunning()) process.kill(-child.pid, "SIGINT");
    return (await ended)[0];
  }
  t.after(interrupt);
  await eventually(() => assert.ok(/Ctrl-C/.test(printed) || !isRunning(), printed), 120);
  assert.match(printed, /Ctrl-C/);

  const variables = parseEnv(printed.match(/^AWS_\w+=.*/gm).join("\n"));
  const url = variables.AWS_ENDPOINT_URL;
  const clientKey = { id: variables.AWS_ACCESS_KEY_ID, secret: variables.AWS_SECRET_ACCESS_KEY };
  const s3 = new Proxy(
    {},
    { get: (_, name) => (input) => commands(url, clientKey)[name]({ Bucket: variables.AWS_BUCKET, ...input }) },
  );
  const get = (path, headers) => send(url, path, { headers });
  return { cwd, url, variables, s3, get, interrupt, pid: child.pid, printed: () => printed };
}
