import { ask, askPages, Refused } from "../api.js";
import { forget, load, state, update } from "../state.js";
import { hostOf } from "./overview.js";

/**
 * @import { Change, FileEntry, Fork, Pages } from "../types.js"
 * @import { Place } from "../state.js"
 */

/** A list goes on by itself for this many entries. Beyond that, each further batch needs a click. */
const BATCH = 1000;

/** The API lists a fork once for each of its main buckets. */
export function loadForks() {
  load("forks", async (signal) => {
    const { items } = await askPages("forks", (page) => /** @type {Fork[]} */ (page.forks), { signal });
    const forks = [...Map.groupBy(items, ({ host }) => host).values()].map((parts) => ({
      ...parts[0],
      size: parts.reduce((sum, { size }) => sum + size, 0),
    }));
    return forks.sort((a, b) => a.tenant.localeCompare(b.tenant, "en", { numeric: true }));
  });
}

export function browseTyped() {
  const text = state.typed.fork.trim();
  openPlace({ host: text ? hostOf(text) : location.hostname, bucket: "", prefix: "" });
}

/**
 * All that was shown of the last place goes at once, so that nothing is ever reset under another place's name.
 * @param {Place} place
 */
export function openPlace(place) {
  forget("listing", "changes", "comparison");
  if (place.host !== state.place?.host || !state.slots.s3Buckets?.data) {
    forget("s3Buckets");
    load("s3Buckets", (signal) => ask("buckets", { query: { host: place.host }, signal }));
  }
  update({ place, comparedKey: undefined, typed: { ...state.typed, fork: place.host } });
  refreshPlace();
}

/** Lists the place again, as far as before. The old lists stay on the page until the new ones are complete. */
export function refreshPlace() {
  const { listing, changes } = state.slots;
  loadListing({ limit: Math.max(BATCH, listing?.data?.items.length ?? 0) });
  loadChanges({ limit: Math.max(BATCH, changes?.data?.items.length ?? 0) });
}

export function showMore() {
  const { listing, changes } = state.slots;
  if (!state.onlyChanges && listing?.data?.cursor)
    loadListing({ from: listing.data, limit: listing.data.items.length + BATCH });
  if (changes?.data?.cursor) loadChanges({ from: changes.data, limit: changes.data.items.length + BATCH });
}

/** @param {{ limit: number, from?: Pages<FileEntry | string> }} extent */
function loadListing(extent) {
  const query = { ...state.place };
  const showsProgress = extent.from || !state.slots.listing?.data;
  load("listing", (signal, showSoFar) => {
    const options = { ...extent, query, signal, onPage: showsProgress ? showSoFar : undefined };
    return askPages("files", (page) => [...page.folders, ...page.files], options);
  });
}

/** @param {{ limit: number, from?: Pages<Change> }} extent */
function loadChanges(extent) {
  const query = { ...state.place };
  const showsProgress = extent.from || !state.slots.changes?.data;
  load("changes", async (signal, showSoFar) => {
    const onPage = (/** @type {Pages<Change>} */ soFar) => showsProgress && showSoFar({ ...soFar, isFork: true });
    try {
      return {
        ...(await askPages("changes", (page) => page.changes, { ...extent, query, signal, onPage })),
        isFork: true,
      };
    } catch (error) {
      if (error instanceof Refused && error.status === 404) return { items: [], cursor: null, isFork: false };
      throw error;
    }
  });
}
