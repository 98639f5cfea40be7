// `diff` lists a fork's changes, `reset` undoes them, and `forks` lists the forks and prunes the idle ones.

import { parseArgs } from "node:util";
import { connect, pages, parseAddress } from "./api.js";
import { Questions } from "./questions.js";
import { UserError, print, ProgressLine, size, timeSpan } from "./terminal.js";

/**
 * @typedef {{ key: string, change: "added" | "modified" | "deleted", size: number }} Change
 * @typedef {{ tenant: string, host: string, objects: number, size: number, last_write: string }} Fork
 * @typedef {import("./api.js").Call} Call
 */

const text = /** @type {const} */ ({ type: "string" });
const flag = /** @type {const} */ ({ type: "boolean" });
const CHANGES_SHOWN = 50;

/** @param {string[]} args */
export async function diff(args) {
  const { values, positionals } = parseArgs({
    args,
    options: { host: text, prefix: text, json: flag },
    allowPositionals: true,
  });
  const call = connect(positionals);
  const all = [];
  const host = hostOf(positionals[0], values.host);
  const prefix = values.prefix?.replace(/^\//, "") ?? "";
  for await (const change of changes(call, host, prefix)) {
    if (values.json) all.push(change);
    else print(describe(change));
  }
  if (values.json) console.log(JSON.stringify(all));
  return 0;
}

/** @param {string[]} args */
export async function reset(args) {
  const options = { host: text, prefix: text, all: flag, yes: flag };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const [url, key, ...rest] = positionals;
  const call = connect([url]);
  const host = hostOf(url, values.host);
  const chosen = [key, values.prefix, values.all].filter((given) => given !== undefined);
  // An empty key or prefix is refused, because it usually comes from an unset variable in a script.
  if (chosen.length !== 1 || !chosen[0] || rest.length > 0)
    throw new UserError("say what to reset, with exactly one of KEY, --prefix PREFIX and --all");
  if (!values.yes) {
    await preview(call, host, key ?? values.prefix ?? "", key !== undefined);
    if (!(await confirm(`Reset ${key ?? values.prefix ?? "all"} on ${host}?`))) return 1;
  }
  const removed = await resetUntilDone(call, key === undefined ? { host, prefix: values.prefix ?? "" } : { host, key });
  if (removed === 0 && (key ?? values.prefix)?.startsWith("/"))
    print("Nothing matched. Keys do not usually start with a slash, so try again without it.");
  return 0;
}

/** @param {string[]} args */
export async function forks(args) {
  const { values, positionals } = parseArgs({
    args,
    options: { prune: text, yes: flag, json: flag },
    allowPositionals: true,
  });
  const call = connect(positionals);
  const longestIdle = values.prune === undefined ? undefined : parseSeconds(values.prune);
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
  for (const { host } of shown)
    await resetUntilDone(call, { host, prefix: "" }, values.json ? process.stderr : process.stdout);
  return 0;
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
 * @param {Call} call
 * @param {string} host
 * @param {string} prefix
 * @returns {AsyncGenerator<Change>}
 */
async function* changes(call, host, prefix) {
  for await (const page of pages(call, "changes", { host, prefix })) yield* page.changes;
}

/**
 * Formats a change as `git status --short` does. A key is quoted if it would be ambiguous or span several lines.
 * @param {Change} change
 */
const describe = ({ key, change }) =>
  `${change[0].toUpperCase()} ${/[\p{Cc}"]|^ | $/u.test(key) ? JSON.stringify(key) : key}`;

/**
 * @param {Call} call
 * @param {string} host
 * @param {string} start
 * @param {boolean} isKey
 */
async function preview(call, host, start, isKey) {
  let count = 0;
  for await (const change of changes(call, host, start)) {
    if (isKey && change.key !== start) break;
    if (++count <= CHANGES_SHOWN) print(describe(change));
  }
  if (count > CHANGES_SHOWN) print(`and ${count - CHANGES_SHOWN} more; the diff command lists them all`);
  print(
    `Changes that will be undone permanently: ${count}. The reset also deletes any copies and unfinished uploads that it covers.`,
  );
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
 * @param {{ host: string, key?: string, prefix?: string }} target
 * @param {NodeJS.WriteStream} [stream]
 */
async function resetUntilDone(call, target, stream) {
  const line = new ProgressLine();
  let total = 0;
  try {
    let isDone = false;
    let callsWithoutProgress = 0;
    while (!isDone) {
      const { removed, done } = await call("reset", { method: "POST", json: target });
      total += removed;
      isDone = done;
      callsWithoutProgress = removed ? 0 : callsWithoutProgress + 1;
      if (callsWithoutProgress > 1000)
        throw new UserError("the reset is making no progress. On the Paid plan, raise SUBREQUEST_LIMIT");
      if (!done) line.show("resetting", undefined, `${total} removed`);
    }
  } finally {
    line.clear();
  }
  print(`Reset ${target.host}: ${total} removed.`, stream);
  return total;
}

/** @param {string} age */
function parseSeconds(age) {
  const [, count, unit] = /^(\d+) ?(s|m|min|h|hours?|d|days?|w|weeks?)$/i.exec(age.trim()) ?? [];
  if (!unit) throw new UserError("--prune: write an age with its unit, such as 30d or 12h");
  return Number(count) * ({ s: 1, m: 60, h: 3600, d: 86_400 }[unit[0].toLowerCase()] ?? 604_800);
}
