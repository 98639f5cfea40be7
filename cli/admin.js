// `check` and `migrate`: the admin API in a terminal. Each gives its exit code.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { Complaint, print, ProgressLine } from "./terminal.js";

/**
 * @typedef {{ name: string, tenant?: string, status: string, finding: string, mend: string | null }} Finding
 * @typedef {Record<"listed" | "copied" | "skipped" | "kept" | "failed" | "missing" | "bytes", number>} Counts
 * @typedef {{ key: string, reason: string }} Remark
 * @typedef {Counts & {
 *   state: string, phase: string, prefix: string, dry_run: boolean, seconds_left: number | null,
 *   failures: Remark[], warnings: Remark[], ready_to_cut_over: boolean, verdict: string,
 * }} Status
 */

/** A migration is watched for hours, and one lost request must not end that. */
const POLL_TRIES = 5;

/** @param {string[]} positionals */
function connect(positionals) {
  const scheme = /^(localhost|127\.0\.0\.1)(:|\/|$)/.test(positionals[0]) ? "http" : "https";
  const address = positionals[0]?.includes("://") ? positionals[0] : `${scheme}://${positionals[0]}`;
  if (positionals.length !== 1 || !/^https?:/i.test(address) || !URL.canParse(address)) {
    throw new Complaint("give the Worker's address, such as https://media.example.com");
  }
  const token = process.env.ADMIN_TOKEN?.trim();
  if (!token || /[^ -~]/.test(token)) throw new Complaint("set ADMIN_TOKEN to the Worker's admin token");
  const { origin } = new URL(address);

  /**
   * @param {string} page
   * @param {RequestInit} [request]
   * @returns {Promise<any>}
   */
  return async (page, request) => {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(`${origin}/.fallback/${page}`, { ...request, headers, redirect: "manual" }).catch(
      (error) => {
        throw new Complaint(`${origin} could not be reached: ${error.cause?.code ?? error.cause?.message}`);
      },
    );
    const [type, text] = [response.headers.get("content-type"), (await response.text()).trim()];
    if (response.ok && type === "application/json") return JSON.parse(text);
    if (response.status === 401) throw new Complaint("ADMIN_TOKEN is not the Worker's admin token");
    if (response.status >= 400 && type?.startsWith("text/plain") && text !== "Not found.") throw new Complaint(text);
    throw new Complaint(
      `${origin} has no admin API (status ${response.status}). Has the Worker the secret ADMIN_TOKEN?`,
    );
  };
}

/** @param {string[]} args */
export async function check(args) {
  /** @type {{ ok: boolean, buckets: Finding[] }} */
  const { ok, buckets } = await connect(parseArgs({ args, allowPositionals: true }).positionals)("check");
  for (const { name, tenant, status, finding, mend } of buckets) {
    print(`${status.padEnd(7)} ${name}${tenant ? ` (${tenant})` : ""}: ${finding}`);
    if (mend) print(`        ${mend}`);
  }
  return ok ? 0 : 1;
}

/** @param {string[]} args */
export async function migrate(args) {
  const flag = /** @type {const} */ ({ type: "boolean" });
  const options = /** @type {const} */ ({ prefix: { type: "string" }, "dry-run": flag, status: flag, stop: flag });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if ((values.status || values.stop) && Object.keys(values).length > 1) {
    throw new Complaint("--status and --stop each take no other flag");
  }
  const call = connect(positionals);
  /** @type {Status} */
  let status;
  if (values.status || values.stop) {
    status = await call("migration", { method: values.stop ? "DELETE" : "GET" });
  } else {
    const body = JSON.stringify({ prefix: values.prefix, dry_run: values["dry-run"] });
    status = await watch(await call("migration", { method: "POST", body }), () => call("migration"));
  }
  const { listed, copied, skipped, kept, failed, missing, bytes } = status;
  for (const { key, reason } of status.warnings) print(`warning ${JSON.stringify(key)}: ${reason}`);
  for (const { key, reason } of status.failures) print(`failed ${JSON.stringify(key)}: ${reason}`);
  print(
    Object.entries({ listed, copied, skipped, kept, failed, missing, bytes })
      .map((pair) => pair.join(" "))
      .join(", "),
  );
  print(`${status.verdict}${status.dry_run ? " This was a dry run." : ""}`);
  const isPrefixComplete = status.prefix && status.state === "done" && listed > 0 && missing === 0;
  return values.stop || status.ready_to_cut_over || isPrefixComplete ? 0 : 1;
}

/**
 * @param {Status} status
 * @param {() => Promise<Status>} poll
 */
async function watch(status, poll) {
  print("The migration runs in the Worker, and goes on if you leave. --stop stops it.", process.stderr);
  const line = new ProgressLine();
  try {
    for (let failures = 0; status.state === "running";) {
      const settled = status.copied + status.skipped + status.failed;
      const left = status.seconds_left === null ? "" : `, ${timeSpan(status.seconds_left)} left`;
      line.show(status.phase, Math.min(settled / (status.listed || 1), 1), `${settled} of ${status.listed}${left}`);
      await sleep(1000 * 2 ** failures);
      try {
        [status, failures] = [await poll(), 0];
      } catch (error) {
        if (++failures === POLL_TRIES) throw error;
      }
    }
  } finally {
    line.clear();
  }
  return status;
}

/** @param {number} seconds */
function timeSpan(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}
