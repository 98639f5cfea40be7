// `check` asks a running Worker to test its access to each bucket.
import { parseArgs } from "node:util";
import { connect, devAt, withDevAddress } from "./api.js";
import { print } from "./terminal.js";
import { ownVersion } from "./version.js";

/**
 * @typedef {object} BucketReport
 * @property {string} name
 * @property {string} [tenant]
 * @property {string} status
 * @property {boolean} verified
 * @property {string} finding
 * @property {string | null} mend
 * @property {string | null} sample
 *
 * @typedef {object} Report
 * @property {boolean} ok
 * @property {string} version
 * @property {BucketReport[]} buckets
 * @property {string[]} [problems]
 * @property {string[]} [warnings]
 * @property {{ summary?: string }[]} [routes]
 * @property {string | null} [cursor]
 */

/**
 * Follows the check through all its pages, and returns the last one with the buckets of all.
 * @param {import("./api.js").Call} call
 * @param {URLSearchParams} query
 * @returns {Promise<Report>}
 */
export async function wholeCheck(call, query) {
  const buckets = [];
  for (;;) {
    /** @type {Report} */
    const page = await call(`check?${query}`);
    buckets.push(...page.buckets);
    if (!page.cursor) return { ...page, buckets };
    query.set("cursor", page.cursor);
  }
}

/** @param {string[]} args */
export async function check(args) {
  const options = /** @type {const} */ ({ key: { type: "string", multiple: true } });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const addresses = withDevAddress(positionals);
  const call = connect(addresses);
  const query = new URLSearchParams(devAt(addresses[0]) ? { listing: "optional" } : {});
  for (const key of values.key ?? []) query.append("key", key);
  const { ok, version, buckets, problems = [], warnings = [], routes = [] } = await wholeCheck(call, query);
  for (const { name, tenant, status, finding, mend } of buckets) {
    print(`${status.padEnd(7)} ${name}${tenant ? ` (${tenant})` : ""}: ${finding}`);
    if (mend) print(`        ${mend}`);
  }
  for (const { summary } of routes) if (summary) print(`route   ${summary}`);
  for (const warning of warnings) print(`warning ${warning}`);
  for (const problem of problems) print(`error   ${problem}`);
  print(
    `The Worker is version ${version}${version === ownVersion() ? "" : `, and this command is version ${ownVersion()}`}.`,
  );
  print(
    ok
      ? "The check has passed: the buckets allow everything that your settings need."
      : "The check has failed: see above what could not be verified.",
  );
  return ok ? 0 : 1;
}
