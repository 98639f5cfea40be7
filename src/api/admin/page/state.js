// The page's one state. Actions change it through `update`, and each change renders the whole page again.

/**
 * @import { About, Change, Check, Explanation, FileEntry, Fork, Health, Kind, Pages, ReportLine, Run, Usage, Version } from "./types.js"
 *
 * @typedef {"Overview" | "Files" | "Migration"} View
 *
 * @typedef {object} Place What the view Files shows.
 * @property {string} host
 * @property {string} bucket It is empty for the default bucket.
 * @property {string} prefix
 */

/**
 * An answer of the Worker's, with the time at which it was taken. It stays while a newer one is asked for, or fails to come.
 * @template Data
 * @typedef {{ data?: Data, takenAt?: number, isLoading?: boolean, error?: string }} Slot
 */

/**
 * @typedef {object} Answers
 * @property {About} about
 * @property {Health} health
 * @property {Check} check
 * @property {Usage} usage
 * @property {Explanation} explanation
 * @property {Fork[]} forks
 * @property {{ buckets: string[], forked: string[] }} s3Buckets
 * @property {Pages<FileEntry | string>} listing Its folders are strings.
 * @property {Pages<Change> & { isFork: boolean }} changes
 * @property {{ fallback: Version, main: Version }} comparison
 * @property {Run} migration
 * @property {Pages<ReportLine>} report
 */

export const state = {
  /** The admin token is kept nowhere else. */
  token: "",
  view: /** @type {View} */ ("Overview"),
  /** What has been typed into each field. */
  typed: { token: "", sample: "", lookUp: "", lookUpHost: "", fork: "", prefix: "" },
  usageDays: 7,
  place: /** @type {Place | undefined} */ (undefined),
  onlyChanges: false,
  comparedKey: /** @type {string | undefined} */ (undefined),
  isResetting: false,
  /** The outcome of the last command. It floats over the page, so that it is seen from anywhere in a long list. */
  notice: /** @type {{ text: string, isError?: boolean } | undefined} */ (undefined),
  /** Whether the migration's status has been asked for a while ago, and has not come. */
  isStatusLate: false,
  reportKind: /** @type {Kind | undefined} */ (undefined),
  reportPage: 0,
  slots: /** @type {{ [Name in keyof Answers]?: Slot<Answers[Name]> }} */ ({}),
};

/** @type {Map<string, AbortController>} */
const underWay = new Map();
let render = () => {};

/** @param {() => void} listener */
export function onUpdate(listener) {
  render = listener;
  render();
}

/** @param {Partial<typeof state>} changes */
export function update(changes) {
  Object.assign(state, changes);
  render();
}

/**
 * @template {keyof Answers} Name
 * @param {Name} name
 * @param {Slot<Answers[Name]>} slot
 */
const setSlot = (name, slot) => update({ slots: { ...state.slots, [name]: slot } });

/**
 * Empties slots whose question has changed. An answer that is still on its way to one of them is dropped.
 * @param {(keyof Answers)[]} names
 */
export function forget(...names) {
  for (const name of names) {
    underWay.get(name)?.abort();
    setSlot(name, {});
  }
}

/**
 * Fills a slot. Only the latest load of a slot can write to it, however late an earlier one ends.
 * @template {keyof Answers} Name
 * @param {Name} name
 * @param {(signal: AbortSignal, showSoFar: (data: Answers[Name]) => void) => Promise<Answers[Name]>} ask
 */
export async function load(name, ask) {
  underWay.get(name)?.abort();
  const controller = new AbortController();
  underWay.set(name, controller);
  /** @param {Slot<Answers[Name]>} changes */
  function write(changes) {
    if (!controller.signal.aborted) setSlot(name, { ...state.slots[name], ...changes });
  }
  write({ isLoading: true });
  try {
    const data = await ask(controller.signal, (soFar) => write({ data: soFar, takenAt: Date.now() }));
    write({ data, takenAt: Date.now(), isLoading: false, error: undefined });
  } catch (error) {
    write({ isLoading: false, error: /** @type {Error} */ (error).message });
  }
}
