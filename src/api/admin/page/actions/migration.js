import { ask, askPages } from "../api.js";
import { forget, load, state, update } from "../state.js";

/** @import { Kind, ReportLine, Run } from "../types.js" */

export const KEYS_PER_PAGE = 50;

/** Milliseconds between two looks. A mirror can fall behind at any moment, which ends "Ready to go back". */
const PAUSES = { running: 1000, mirroring: 2000, quiet: 10_000 };

const LATE_AFTER = 4000;

let nextLook = 0;

/** Asks for the status, and goes on doing so for as long as the view is open. */
export async function watchMigration() {
  clearTimeout(nextLook);
  const before = state.slots.migration?.data;
  const warning = setTimeout(() => update({ isStatusLate: true }), LATE_AFTER);
  if (!document.hidden || !before) await load("migration", (signal) => ask("migration", { signal }));
  clearTimeout(warning);
  update({ isStatusLate: false });
  const { data: run, error } = state.slots.migration ?? {};
  // The keys on the page belong to one report, and say which of them are accepted.
  if (run?.report_id !== before?.report_id) showKeys(undefined);
  clearTimeout(nextLook);
  const pause = run?.state === "running" ? PAUSES.running : run?.mirror || error ? PAUSES.mirroring : PAUSES.quiet;
  if (state.view === "Migration") nextLook = setTimeout(watchMigration, document.hidden ? PAUSES.running : pause);
}

/**
 * @param {"POST" | "DELETE"} method
 * @param {object} [body]
 */
export async function command(method, body) {
  update({ notice: undefined });
  showKeys(undefined);
  try {
    const run = await ask("migration", { method, body });
    await load("migration", async () => run);
  } catch (error) {
    update({ notice: { text: /** @type {Error} */ (error).message, isError: true } });
  }
  watchMigration();
}

/** @param {Run} run */
export const optionsOf = (run) => ({ prefix: run.prefix, dry_run: run.dry_run, way_back: run.only_way_back });

/**
 * @param {Run} run
 * @param {Kind} kind
 */
export function accept(run, kind) {
  const question = `Accept these ${run[kind]} keys? What the old bucket holds of them is lost when you delete it.`;
  if (confirm(question)) command("POST", { ...optionsOf(run), accept: [kind], report_id: run.report_id });
}

/** @param {Kind | undefined} reportKind */
export function showKeys(reportKind) {
  forget("report");
  update({ reportKind });
  turnTo(0);
}

/** @param {number} reportPage */
export function turnTo(reportPage) {
  const kind = state.reportKind;
  if (!kind) return;
  update({ reportPage });
  const options = { query: { kind }, from: state.slots.report?.data, limit: (reportPage + 1) * KEYS_PER_PAGE + 1 };
  const linesOf = (/** @type {{ keys: ReportLine[] }} */ page) => page.keys;
  load("report", (signal) => askPages("migration/report", linesOf, { ...options, signal }));
}
