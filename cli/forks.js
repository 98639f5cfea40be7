// `diff` lists a fork's changes, `reset` undoes them, and `forks` lists the forks and prunes the idle ones.

import { parseArgs } from "node:util";
import { connect, NoSuchPage, pages, parseAddress, withDevAddress } from "./api.js";
import { parseSeconds } from "./durations.js";
import { Questions } from "./questions.js";
import { UserError, print, ProgressLine, size, timeSpan } from "./terminal.js";

/**
 * @typedef {{ key: string, change: "added" | "modified" | "deleted", size: number, version: string,
 *   modified: string, last_copy?: boolean, bucket?: string }} Change
 * @typedef {{ host: string, bucket?: string }} Site
 * @typedef {{ tenant: string, host: string, objects: number, size: number, last_write: string }} Fork
 * @typedef {import("./api.js").Call} Call
 */

const text = /** @type {const} */ ({ type: "string" });
const flag = /** @type {const} */ ({ type: "boolean" });
const CHANGES_SHOWN = 50;
const KEPT_SHOWN = 10;
/** One call deals with at most 1,000 keys, so it needs only the versions around the last call's position. */
const VERSIONS_PER_CALL = 2000;

/** @param {string[]} args */
export async function diff(args) {
  const { values, positionals } = parseArgs({
    args,
    options: { host: text, bucket: text, prefix: text, json: flag },
    allowPositionals: true,
  });
  const addresses = withDevAddress(positionals);
  const call = connect(addresses);
  const all = [];
  const host = hostOf(addresses[0], values.host);
  const prefix = values.prefix?.replace(/^\//, "") ?? "";
  for (const site of await sitesOf(call, host, values.bucket, values.prefix === undefined)) {
    for await (const change of changes(call, site, prefix)) {
      if (values.json) all.push(change);
      else print(describe(change));
    }
  }
  if (values.json) console.log(JSON.stringify(all));
  return 0;
}

/** @param {string[]} args */
export async function reset(args) {
  const options = { host: text, bucket: text, prefix: text, all: flag, yes: flag, "last-copies": flag };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const [url, key, ...rest] = withDevAddress(positionals, values.all || values.prefix !== undefined ? 0 : 1);
  const call = connect([url]);
  const host = hostOf(url, values.host);
  const chosen = [key, values.prefix, values.all].filter((given) => given !== undefined);
  // An empty key or prefix is refused, because it usually comes from an unset variable in a script.
  if (chosen.length !== 1 || !chosen[0] || rest.length > 0)
    throw new UserError("say what to reset, with exactly one of KEY, --prefix PREFIX and --all");
  // Under --yes nobody reads a preview, and the Worker then undoes every upload and delete.
  const needsPreview = !values.yes || values["last-copies"];
  const sites = await sitesOf(call, host, values.bucket, Boolean(values.all));
  const found = needsPreview ? await changesAt(call, sites, key ?? values.prefix ?? "", key !== undefined) : [];
  // A key that is named is agreed to, whatever it holds.
  const agreed = found.filter((change) => !change.last_copy || values["last-copies"] || key !== undefined);
  if (!values.yes) {
    showPreview(agreed, found.length - agreed.length);
    if (!(await confirm(`Reset ${key ?? values.prefix ?? "all"} on ${host}?`))) return 1;
  }
  const target = key === undefined ? { prefix: values.prefix ?? "" } : { key };
  const { removed, kept } = await resetSites(call, sites, target, needsPreview ? agreed : undefined);
  if (removed === 0 && (key ?? values.prefix)?.startsWith("/"))
    print("Nothing matched. Keys do not usually start with a slash, so try again without it.");
  return kept > 0 ? 1 : 0;
}

/** @param {string[]} args */
export async function forks(args) {
  const { values, positionals } = parseArgs({
    args,
    options: { prune: text, yes: flag, json: flag, "last-copies": flag },
    allowPositionals: true,
  });
  const call = connect(positionals);
  const longestIdle = values.prune === undefined ? undefined : parseSeconds("--prune", values.prune);
  const all = await listForks(call);
  const idleSeconds = (/** @type {Fork} */ fork) => Math.round((Date.now() - Date.parse(fork.last_write)) / 1000);
  const shown = all.filter((fork) => longestIdle === undefined || idleSeconds(fork) >= longestIdle);

  if (values.json) console.log(JSON.stringify(shown));
  else if (shown.length === 0)
    print(values.prune ? `No fork has been idle for ${values.prune}.` : "No tenant has files in its fork.");
  const width = shown.reduce((widest, { host }) => Math.max(widest, host.length), 0);
  for (const fork of values.json ? [] : shown) {
    const objects = `${fork.objects}`.padStart(6);
    const age = timeSpan(Math.max(idleSeconds(fork), 0));
    print(
      `${fork.host.padEnd(width)} ${objects} objects ${size(fork.size).padStart(10)}  last write ${fork.last_write.slice(0, 10)}, ${age} ago`,
    );
  }
  if (longestIdle === undefined || shown.length === 0) return 0;
  if (!values.yes && !(await confirm("Reset the forks above?"))) return 1;
  const stream = values.json ? process.stderr : process.stdout;
  let exitCode = 0;
  for (const fork of shown) {
    try {
      if (!(await prune(call, fork, Boolean(values["last-copies"]), stream))) exitCode = Math.max(exitCode, 1);
    } catch (error) {
      // One fork that cannot be reset must not keep those after it from ever being pruned.
      if (!(error instanceof UserError)) throw error;
      print(`Could not reset ${fork.host}: ${error.message}`, process.stderr);
      exitCode = 2;
    }
  }
  return exitCode;
}

/**
 * Returns false if the reset has kept anything.
 * @param {Call} call
 * @param {Fork} fork
 * @param {boolean} removesLastCopies
 * @param {NodeJS.WriteStream} stream
 */
async function prune(call, { host, last_write }, removesLastCopies, stream) {
  // The operator may have taken long to answer, and the forks before this one may have taken long to reset.
  const sites = await sitesOf(call, host, undefined, true);
  const found = await changesAt(call, sites, "", false);
  if (found.some(({ modified }) => Date.parse(modified) > Date.parse(last_write))) {
    print(`Left ${host} alone, because it has been written since it was listed.`, stream);
    return true;
  }
  const agreed = found.filter((change) => !change.last_copy || removesLastCopies);
  return (await resetSites(call, sites, { prefix: "" }, agreed, stream)).kept === 0;
}

/**
 * The API lists a fork once for each of its main buckets. This merges those entries, because a reset empties them all.
 * @param {Call} call
 */
async function listForks(call) {
  /** @type {Map<string, Fork>} */
  const byHost = new Map();
  for await (const page of pages(call, "forks")) {
    for (const part of /** @type {Fork[]} */ (page.forks)) {
      const { objects, size, last_write } = byHost.get(part.host) ?? { ...part, objects: 0, size: 0 };
      const latest = Date.parse(last_write) > Date.parse(part.last_write) ? last_write : part.last_write;
      byHost.set(part.host, { ...part, objects: objects + part.objects, size: size + part.size, last_write: latest });
    }
  }
  return [...byHost.values()];
}

/**
 * @param {string} url
 * @param {string | undefined} given The value of --host. It is needed if the URL's host is not the fork's.
 */
function hostOf(url, given) {
  const { hostname, pathname } = parseAddress(url);
  if (!/^\/(\.fallback\/?)?$/.test(pathname))
    throw new UserError("give the fork's address without a path, and a key or --prefix after it");
  return given === undefined ? hostname : parseAddress(given).hostname;
}

/**
 * The S3 buckets that a command works on. A key or a prefix is in one bucket, and a whole fork is in all that it has.
 * @param {Call} call
 * @param {string} host
 * @param {string | undefined} bucket The value of --bucket.
 * @param {boolean} isWholeFork
 * @returns {Promise<Site[]>}
 */
async function sitesOf(call, host, bucket, isWholeFork) {
  if (bucket === "") throw new UserError("--bucket is empty");
  if (bucket !== undefined || !isWholeFork) return [{ host, bucket }];
  /** @type {{ buckets: string[], forked: string[] }} */
  const { buckets, forked } = await call(`buckets?${new URLSearchParams({ host })}`).catch((error) => {
    // A Worker that has not been upgraded yet has only one bucket.
    if (error instanceof NoSuchPage) return { buckets: [], forked: [] };
    throw error;
  });
  // If there is no fork, the next call says why.
  if (forked.length === 0) return [{ host }];
  for (const name of buckets.filter((name) => !forked.includes(name)))
    print(`The bucket ${name} is left out, because it is no part of the fork on ${host}.`, process.stderr);
  return forked.map((name) => ({ host, bucket: name === buckets[0] ? undefined : name }));
}

/**
 * @param {Call} call
 * @param {Site} site
 * @param {string} prefix
 * @returns {AsyncGenerator<Change>}
 */
async function* changes(call, { host, bucket }, prefix) {
  for await (const page of pages(call, "changes", { host, prefix, ...(bucket && { bucket }) })) {
    for (const change of page.changes) yield { ...change, bucket };
  }
}

/**
 * Formats a change as `git status --short` does. A key is quoted if it would be ambiguous or span several lines.
 * @param {Change} change
 */
const describe = ({ key, change, last_copy, bucket }) =>
  `${change[0].toUpperCase()} ${/[\p{Cc}"]|^ | $/u.test(key) ? JSON.stringify(key) : key}${bucket ? `  (in ${bucket})` : ""}${last_copy ? "  (a copy whose source is gone)" : ""}`;

/**
 * @param {Call} call
 * @param {Site[]} sites
 * @param {string} start
 * @param {boolean} isKey
 */
async function changesAt(call, sites, start, isKey) {
  const found = [];
  for (const site of sites) {
    for await (const change of changes(call, site, start)) {
      if (isKey && change.key !== start) break;
      found.push(change);
    }
  }
  return found;
}

/**
 * @param {Change[]} agreed
 * @param {number} lastCopies How many further changes are copies whose source is gone.
 */
function showPreview(agreed, lastCopies) {
  for (const change of agreed.slice(0, CHANGES_SHOWN)) print(describe(change));
  if (agreed.length > CHANGES_SHOWN)
    print(`and ${agreed.length - CHANGES_SHOWN} more; the diff command lists them all`);
  print(
    `Changes that will be undone permanently: ${agreed.length}. The reset also deletes unfinished uploads, and copies of files that a fallback still has.`,
  );
  if (lastCopies > 0)
    print(`Copies whose source is gone, which will stay: ${lastCopies}. The diff command lists them.`);
}

/** @param {string} question */
async function confirm(question) {
  const questions = new Questions();
  const answer = await questions.ask(`${question} (yes/no)`).finally(() => questions.close());
  const agrees = /^y(es)?$/i.test(answer?.trim() ?? "");
  if (!agrees) print(`Nothing was reset.${answer === undefined ? " In a script, add --yes." : ""}`);
  return agrees;
}

/**
 * @param {Call} call
 * @param {Site[]} sites
 * @param {{ key?: string, prefix?: string }} target
 * @param {Change[] | undefined} agreed
 * @param {NodeJS.WriteStream} [stream]
 */
async function resetSites(call, sites, target, agreed, stream) {
  const total = { removed: 0, kept: 0 };
  for (const site of sites) {
    const own = agreed?.filter(({ bucket }) => bucket === site.bucket);
    const { removed, kept } = await resetUntilDone(call, { ...site, ...target }, own, stream);
    total.removed += removed;
    total.kept += kept;
  }
  return total;
}

/**
 * @param {Call} call
 * @param {Site & { key?: string, prefix?: string }} target
 * @param {Change[] | undefined} agreed The changes to undo, in key order. Any other change stays.
 * @param {NodeJS.WriteStream} [stream]
 */
async function resetUntilDone(call, target, agreed, stream) {
  const line = new ProgressLine();
  const total = { removed: 0, kept: 0 };
  const keptKeys = [];
  try {
    let answer = { done: false, cursor: "", after: "" };
    let next = 0;
    let callsWithoutProgress = 0;
    while (!answer.done) {
      while (
        agreed &&
        next < agreed.length &&
        Buffer.compare(Buffer.from(agreed[next].key), Buffer.from(answer.after)) < 0
      )
        next++;
      const window = agreed?.slice(Math.max(next - VERSIONS_PER_CALL, 0), next + VERSIONS_PER_CALL);
      const json = { ...target, cursor: answer.cursor, listed: window?.map(({ version }) => version) };
      const {
        removed,
        kept = 0,
        kept_keys = [],
        done,
        cursor,
        after = "",
      } = await call("reset", { method: "POST", json });
      callsWithoutProgress = removed || cursor !== answer.cursor ? 0 : callsWithoutProgress + 1;
      answer = { done, cursor, after };
      total.removed += removed;
      total.kept += kept;
      keptKeys.push(...kept_keys);
      if (callsWithoutProgress > 1000)
        throw new UserError("the reset is making no progress. On the Paid plan, raise SUBREQUEST_LIMIT");
      if (!done) line.show("resetting", undefined, `${total.removed} removed`);
    }
  } finally {
    line.clear();
  }
  print(`Reset ${target.bucket ? `${target.bucket} on ` : ""}${target.host}: ${total.removed} removed.`, stream);
  if (total.kept > 0) {
    const names = keptKeys.slice(0, KEPT_SHOWN).map((key) => JSON.stringify(key));
    print(
      `Not reset: ${total.kept}, such as ${names.join(", ")}. Each has changed since the preview, or is a copy whose source is gone. To remove such copies, which may be the last, add --last-copies.`,
      stream,
    );
  }
  return total;
}
