// `migrate` starts a migration, shows its progress, and prints its verdict.
import { open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { connect, pages, TIMEOUT_SECONDS } from "./api.js";
import { UserError, print, ProgressLine, size, timeSpan } from "./terminal.js";

/** What each kind of key in the report means. The kinds are in the report's order. */
const meanings = {
  conflict: "main has a different object, which may not be newer; resolve these keys, or --accept conflict",
  unreachable: "these keys cannot be read or copied; resolve them, or --accept unreachable",
  missing: "these keys are not in main",
  outdated: "the source has changed since it was copied",
  altered: "these objects were copied in full, but main could not keep a header",
  orphaned: "the source has been deleted, but its copy is still in main",
  superseded: "main has a newer write of its own",
  deleted: "these keys were deleted through the Worker",
  unmirrored: "the mirror lacks the last write or delete of these keys",
};
const KEYS_SHOWN = 10;

/**
 * @typedef {"listed" | "copied" | "skipped" | "kept" | "failed" | "bytes" | "missing_bytes" | "waived"} Count
 * @typedef {Record<Count | keyof typeof meanings, number> & {
 *   state: string, phase: string, dry_run: boolean, seconds_left: number | null, stalled_seconds: number | null,
 *   checked_at: number | null, report_id: string | null, prefix: string, stale: boolean, failures: { key: string, reason: string }[],
 *   prefix_complete: boolean, ready_to_cut_over: boolean, verdict: string, ready_to_go_back?: boolean, way_back?: string, only_way_back?: boolean,
 *   mirror?: { waiting: number, oldest_seconds: number | null, error: string | null, conflicts: string[] },
 * }} Status
 */

/** @param {string[]} args */
export async function migrate(args) {
  const flag = /** @type {const} */ ({ type: "boolean" });
  const text = /** @type {const} */ ({ type: "string" });
  const accept = /** @type {const} */ ({ ...text, multiple: true });
  const options = {
    prefix: text,
    "dry-run": flag,
    "way-back": flag,
    status: flag,
    stop: flag,
    accept,
    report: text,
    "report-id": text,
  };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (
    (values.status || values.stop) &&
    Object.keys(values).filter((name) => name !== "report" && name !== "way-back").length > 1
  ) {
    throw new UserError("--status and --stop each take no other flag but --report and --way-back");
  }
  const accepted = values.accept?.flatMap((kinds) => kinds.toLowerCase().split(/\s*,\s*/));
  if (accepted?.some((kind) => kind !== "conflict" && kind !== "unreachable")) {
    throw new UserError("--accept takes conflict or unreachable");
  }
  if (values["report-id"] !== undefined && !accepted) throw new UserError("--report-id goes with --accept");
  const call = connect(positionals);
  // The file is opened first, so that a wrong path fails at once and not after hours of migration.
  const file = values.report === undefined ? undefined : await open(values.report, "a");
  try {
    const json = {
      prefix: values.prefix,
      dry_run: values["dry-run"],
      way_back: values["way-back"],
      accept: accepted,
      report_id: values["report-id"],
    };
    /** @type {Status} */
    const status =
      values.status || values.stop
        ? await call("migration", { method: values.stop ? "DELETE" : "GET" })
        : await watch(await call("migration", { method: "POST", json }), call);
    if (file) await saveReport(call, file);
    await summarise(status, call, Boolean(values.status));
    // A run for one prefix answers the question that its own command has asked. It does not make the whole ready.
    const isPrefixDone = status.prefix_complete && values.prefix !== undefined;
    const isReady = values["way-back"] ? status.ready_to_go_back : status.ready_to_cut_over || isPrefixDone;
    printVerdicts(status, values["way-back"] ? "way back" : isPrefixDone ? "prefix" : "cut-over");
    if (values.stop)
      print(status.state === "stopped" ? "The migration has been stopped." : "No migration was running.");
    return values.stop || isReady ? 0 : 1;
  } finally {
    await file?.close();
  }
}

/**
 * @param {Status} status
 * @param {import("./api.js").Call} call
 */
async function watch(status, call) {
  print(
    "The migration runs in the Worker, and continues if you quit this command. To stop it, run migrate with --stop.",
    process.stderr,
  );
  const line = new ProgressLine();
  let lastAnswerAt = Date.now();
  const secondsSinceAnswer = () => (Date.now() - lastAnswerAt) / 1000;
  try {
    for (let isStale = false; status.state === "running";) {
      const settled = status.copied + status.skipped + status.failed;
      const notes = [
        `${settled} of ${status.listed}`,
        status.seconds_left !== null && `${timeSpan(status.seconds_left)} left`,
        status.stalled_seconds && `has not moved for ${timeSpan(status.stalled_seconds)}`,
        isStale && "no answer, so these figures are stale",
      ];
      const phase = isStale ? "stale" : status.stalled_seconds ? "stalled" : status.phase;
      line.show(phase, Math.min(settled / (status.listed || 1), 1), notes.filter(Boolean).join(", "));
      await sleep(1000);
      try {
        status = await call("migration", { seconds: Math.max(TIMEOUT_SECONDS - secondsSinceAnswer(), 0.5) });
        lastAnswerAt = Date.now();
        isStale = false;
      } catch (error) {
        // A migration is watched for hours, and one lost request must not end that.
        if (secondsSinceAnswer() > TIMEOUT_SECONDS - 1) throw error;
        isStale = true;
      }
    }
  } finally {
    line.clear();
  }
  return status;
}

/**
 * @param {import("./api.js").Call} call
 * @param {import("node:fs/promises").FileHandle} file
 */
async function saveReport(call, file) {
  if ((await file.stat()).isFile()) await file.truncate();
  for await (const { keys } of pages(call, "migration/report")) {
    await file.write(keys.map((/** @type {object} */ line) => `${JSON.stringify(line)}\n`).join(""));
  }
}

/**
 * @param {Status} status
 * @param {import("./api.js").Call} call
 * @param {boolean} isEarlier Whether the figures come from an earlier run, as they do with --status.
 */
async function summarise(status, call, isEarlier) {
  for (const { key, reason } of status.failures) print(`failed ${JSON.stringify(key)}: ${reason}`);
  for (const [kind, meaning] of Object.entries(meanings)) {
    const count = status[/** @type {keyof typeof meanings} */ (kind)];
    if (!count || status.state !== "done") continue;
    print(`${kind} ${count}: ${meaning}`);
    const { keys } = await call(`migration/report?kind=${kind}`);
    for (const { key, s3_bucket, detail, accepted } of keys.slice(0, KEYS_SHOWN)) {
      print(
        `  ${JSON.stringify(key)}${s3_bucket ? ` in ${s3_bucket}` : ""}${accepted ? " (accepted)" : ""}: ${detail}`,
      );
    }
    if (count > KEYS_SHOWN) print(`  and ${count - KEYS_SHOWN} more; --report FILE writes them all`);
  }
  const { listed, copied, skipped, kept, failed, missing, bytes, checked_at } = status;
  if (status.dry_run) print(`To copy: ${size(status.missing_bytes)} (${status.missing_bytes} bytes).`);
  if (status.stale) print("These figures are stale.");
  else if (isEarlier && checked_at) {
    const age = timeSpan(Math.max(Math.round((Date.now() - checked_at) / 1000), 0));
    print(`These figures are ${age} old. They are stale if the old bucket has been written since.`);
  }
  const counts = Object.entries({ listed, copied, skipped, kept, failed, missing, bytes });
  print(counts.map((pair) => pair.join(" ")).join(", "));
  if (status.state === "done" && !status.stale && status.conflict + status.unreachable > status.waived) {
    print(`To accept the keys of this very report, add: --accept KIND --report-id ${status.report_id}`);
  }
  if (!status.mirror) return;
  const { waiting, oldest_seconds, error, conflicts } = status.mirror;
  for (const conflict of conflicts) print(`not mirrored ${conflict}`);
  const oldest = oldest_seconds === null ? "" : `, the oldest for ${timeSpan(oldest_seconds)}`;
  print(`Waiting for the mirror: ${waiting}${oldest}. ${error ?? ""}`.trim());
}

/**
 * The verdict that decides the exit code comes last, because that is the line which people and scripts read.
 * @param {Status} status
 * @param {"cut-over" | "prefix" | "way back"} question
 */
function printVerdicts(status, question) {
  const isOnlyPrefix = status.prefix_complete && question !== "prefix";
  const cutOver = `${isOnlyPrefix ? "Not ready. " : ""}${status.verdict}${status.dry_run ? " This was a dry run." : ""}`;
  const wayBack =
    status.way_back ?? (question === "way back" ? "Not ready to go back: MIRROR_WRITES_TO is not set." : "");
  const verdicts = question === "way back" ? [status.only_way_back ? "" : cutOver, wayBack] : [wayBack, cutOver];
  for (const verdict of verdicts) if (verdict) print(verdict);
}
