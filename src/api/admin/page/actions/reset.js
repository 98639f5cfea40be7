import { ask, askPages } from "../api.js";
import { counted } from "../format.js";
import { forget, state, update } from "../state.js";
import { loadForks, refreshPlace } from "./files.js";

/**
 * @import { Change } from "../types.js"
 * @import { Place } from "../state.js"
 * @typedef {{ host: string, bucket?: string, key?: string, prefix?: string }} Target
 */

/** One call deals with at most 1,000 keys, so it needs only the versions around the last call's position. */
const VERSIONS_PER_CALL = 2000;

/** @param {string} text */
const say = (text) => update({ notice: { text } });

/**
 * Resets one key of a place, or all of the place. It undoes only the changes that the operator has been asked about.
 * @param {Place} place
 * @param {string} [key]
 */
export async function reset(place, key) {
  const what = key ?? (place.prefix || "all");
  const total = { removed: 0, kept: 0 };
  const shown = state.slots.changes?.data?.items.find((change) => change.key === key);
  update({ isResetting: true, notice: { text: `Listing the changes on ${place.host}…` } });
  try {
    const work = await Promise.all((await targetsOf(place, key)).map(withChanges));
    const count = work.reduce((sum, { changes }) => sum + changes.length, 0);
    update({ notice: undefined });
    // The operator may have gone on to another fork meanwhile, and would take the question to be about that one.
    if (state.place !== place) return;
    if (shown && shown.version !== work[0].changes[0]?.version) {
      update({ notice: { text: `${key} has changed since it was listed, so it was not reset.`, isError: true } });
      showOutcome(place);
      return;
    }
    const buckets = work.flatMap(({ target }) => target.bucket ?? []);
    const where = buckets.length > 0 ? `${place.host}, in ${buckets.join(" and ")}` : place.host;
    if (!confirm(`Reset ${what} on ${where}? Changes that are undone for good: ${count}.`)) return;
    for (const { target, changes } of work) await resetUntilDone(target, changes, total);
    const left = total.kept
      ? ` It has left ${total.kept}, which are newer changes or copies whose source is gone.`
      : "";
    say(`The reset on ${place.host} is done, and has removed ${total.removed}.${left}`);
    showOutcome(place);
  } catch (error) {
    const { message } = /** @type {Error} */ (error);
    const text = `The reset of ${what} on ${place.host} has failed, after it had removed at least ${counted(total.removed, "file")}.\n${message}`;
    update({ notice: { text, isError: true } });
    showOutcome(place);
  } finally {
    update({ isResetting: false });
  }
}

/**
 * A whole fork spans all of its S3 buckets.
 * @param {Place} place
 * @param {string | undefined} key
 * @returns {Promise<Target[]>}
 */
async function targetsOf({ host, bucket, prefix }, key) {
  const site = { host, bucket: bucket || undefined };
  if (key !== undefined) return [{ ...site, key }];
  if (prefix || bucket) return [{ ...site, prefix }];
  /** @type {{ buckets: string[], forked: string[] }} */
  const { buckets, forked } = await ask("buckets", { query: { host } });
  return buckets.length > 1 ? forked.map((name) => ({ host, bucket: name, prefix })) : [{ host, prefix }];
}

/**
 * A copy whose source is gone is undone only if its key is the target.
 * @param {Target} target
 */
async function withChanges(target) {
  const { host, bucket = "", key, prefix = key ?? "" } = target;
  const options = { query: { host, bucket, prefix }, limit: key === undefined ? Infinity : 1 };
  const { items } = await askPages("changes", (page) => /** @type {Change[]} */ (page.changes), options);
  return { target, changes: items.filter((change) => (key === undefined ? !change.last_copy : change.key === key)) };
}

/**
 * @param {Target} target
 * @param {Change[]} changes
 * @param {{ removed: number, kept: number }} total
 */
async function resetUntilDone(target, changes, total) {
  let answer = { done: false, cursor: "", after: "", removed: 0, kept: 0 };
  while (!answer.done) {
    say(`Resetting ${target.host}: ${total.removed} removed so far…`);
    const next = changes.findLastIndex(({ key }) => key < answer.after) + 1;
    const listed = changes
      .slice(Math.max(next - VERSIONS_PER_CALL, 0), next + VERSIONS_PER_CALL)
      .map(({ version }) => version);
    const body = { ...target, listed, cursor: answer.cursor };
    answer = { after: "", kept: 0, ...(await ask("reset", { method: "POST", body })) };
    total.removed += answer.removed;
    total.kept += answer.kept;
  }
}

/**
 * Even a reset that has failed may have removed files, so the lists are read again in either case.
 * @param {Place} place
 */
function showOutcome(place) {
  loadForks();
  if (state.place?.host !== place.host) return;
  forget("comparison");
  update({ comparedKey: undefined });
  refreshPlace();
}
