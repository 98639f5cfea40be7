// `selftest` tests a deployment from outside, as its visitors and its application will use it.
import { parseArgs } from "node:util";
import { connect, parseAddress } from "./api.js";
import { readChecks } from "./selftest-reads.js";
import { Deployment, Failed, NotTried } from "./selftest-deployment.js";
import { writeChecks } from "./selftest-writes.js";
import { UserError, print } from "./terminal.js";

/**
 * A check returns a description of what it saw, or throws `Failed` or `NotTried`. None of these texts has an
 * address, a key or a secret in it, so that the report can be pasted into a bug report.
 * @typedef {(deployment: Deployment) => Promise<string>} Check
 * @typedef {{ name: string, result: "passed" | "failed" | "not tried", detail: string, fix?: string }} Line
 */

/** @param {string[]} args */
export async function selftest(args) {
  const options = /** @type {const} */ ({ key: { type: "string", multiple: true }, json: { type: "boolean" } });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const deployment = await Deployment.open(connect(positionals), parseAddress(positionals[0]).origin, values.key ?? []);

  // The first Ctrl-C ends the run after the present check, so that its files are still removed.
  let isInterrupted = false;
  const interrupt = () => (isInterrupted = true);
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  // A reader that stops early, such as `head`, must not end the run before that either.
  process.stdout.on("error", interrupt);

  /** @type {Line[]} */
  const lines = [];
  /** @type {(name: string, check: Check) => Promise<void>} */
  const run = async (name, check) => {
    const line = await attempt(name, check, deployment);
    lines.push(line);
    if (!values.json) show(line);
  };
  try {
    for (const [name, check] of [...readChecks, ...writeChecks]) {
      if (!isInterrupted) await run(name, check);
    }
  } finally {
    await run("clean-up", (deployment) => deployment.cleanUp());
  }
  if (isInterrupted) throw new UserError("the self-test was interrupted");

  /** @param {Line["result"]} result */
  const count = (result) => lines.filter((line) => line.result === result).length;
  const ok = count("failed") === 0;
  const { version, features } = deployment.plan;
  if (values.json) print(JSON.stringify({ ok, version, node: process.version, features, checks: lines }, null, 2));
  else print(`${count("passed")} passed, ${count("failed")} failed, ${count("not tried")} not tried.`);
  return ok ? 0 : 1;
}

/**
 * @param {string} name
 * @param {Check} check
 * @param {Deployment} deployment
 * @returns {Promise<Line>}
 */
async function attempt(name, check, deployment) {
  try {
    return { name, result: "passed", detail: await check(deployment) };
  } catch (error) {
    if (error instanceof NotTried) return { name, result: "not tried", detail: error.message };
    if (error instanceof Failed) return { name, result: "failed", detail: error.message, fix: error.fix };
    throw error;
  }
}

/** @param {Line} line */
function show({ name, result, detail, fix }) {
  print(`${result.padEnd(9)} ${name}: ${detail}`);
  if (fix) print(`          ${fix}`);
}
