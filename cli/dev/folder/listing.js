// Listing a folder in S3's order. A page reads only the folders that it passes through, and no file's bytes.
import { readdir } from "node:fs/promises";
import path from "node:path";
import { unlessAbsent } from "./errors.js";
import { isHidden } from "./paths.js";

/** @typedef {{ prefix: string, after: string, byFolder: boolean }} Query */

/** Text in this form sorts as its UTF-8 bytes do. */
const inBytes = (/** @type {string} */ text) => (/^[ -~]*$/.test(text) ? text : Buffer.from(text).toString("latin1"));

/** @param {string[]} names */
function sorted(names) {
  const pairs = names.map((name) => [inBytes(name), name]);
  return pairs.sort(([a], [b]) => (a < b ? -1 : Number(a > b))).map(([, name]) => name);
}

/**
 * Returns up to `most` names after `query.after`, and whether there are more. With `byFolder`, a folder's keys come as
 * the folder's name.
 * @param {import("./store.js").FolderStore} store
 * @param {Query} query
 * @param {number} most
 */
export async function listNames(store, query, most) {
  const rolledUp = (/** @type {string} */ key) => {
    const slash = query.byFolder ? key.indexOf("/", query.prefix.length) : -1;
    return slash < 0 ? key : key.slice(0, slash + 1);
  };
  const after = inBytes(query.after);
  const isDue = (/** @type {string} */ key) => key.startsWith(query.prefix) && inBytes(key) > after;
  const names = new Set();
  for await (const key of walk(store.paths.root, "", query)) {
    if (isDue(key) && rolledUp(key) !== query.after) names.add(rolledUp(key));
    if (names.size > most) break;
  }
  for (const key of (await store.keysAside()).filter(isDue))
    if (rolledUp(key) !== query.after) names.add(rolledUp(key));
  const all = sorted([...names]);
  return { names: all.slice(0, most), isTruncated: all.length > most };
}

/**
 * Yields the keys under `folder` in order, leaving out the folders that can hold none that is due.
 * @param {string} root
 * @param {string} folder It is empty, or ends in a slash.
 * @param {Query} query
 * @returns {AsyncGenerator<string>}
 */
async function* walk(root, folder, query) {
  const depth = folder.split("/").length - 1;
  const after = inBytes(query.after);
  const entries = (await readdir(path.join(root, folder), { withFileTypes: true }).catch(unlessAbsent)) ?? [];
  const names = entries
    .filter((entry) => (entry.isFile() || entry.isDirectory()) && !isHidden(entry.name, depth))
    .map((entry) => folder + entry.name + (entry.isDirectory() ? "/" : ""))
    .filter((name) => name.startsWith(query.prefix) || (name.endsWith("/") && query.prefix.startsWith(name)))
    .filter((name) => inBytes(name) > after || (name.endsWith("/") && query.after.startsWith(name)));
  for (const name of sorted(names)) {
    if (!name.endsWith("/")) {
      yield name;
      continue;
    }
    for await (const key of walk(root, name, query)) {
      yield key;
      // One key is enough to show a folder that is rolled up.
      if (query.byFolder && name.length > query.prefix.length) break;
    }
  }
}
