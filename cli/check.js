// `check` asks a running Worker to test its access to each bucket.
import { parseArgs } from "node:util";
import { connect, devAt, withDevAddress } from "./api.js";
import { print } from "./terminal.js";

/** @typedef {{ name: string, tenant?: string, status: string, finding: string, mend: string | null }} Finding */

/** @param {string[]} args */
export async function check(args) {
  const options = /** @type {const} */ ({ key: { type: "string", multiple: true } });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const addresses = withDevAddress(positionals);
  const call = connect(addresses);
  const query = new URLSearchParams(devAt(addresses[0]) ? { listing: "optional" } : {});
  for (const key of values.key ?? []) query.append("key", key);
  /** @type {{ ok: boolean, buckets: Finding[], problems?: string[] }} */
  const { ok, buckets, problems = [] } = await call(`check?${query}`);
  for (const { name, tenant, status, finding, mend } of buckets) {
    print(`${status.padEnd(7)} ${name}${tenant ? ` (${tenant})` : ""}: ${finding}`);
    if (mend) print(`        ${mend}`);
  }
  for (const problem of problems) print(`error   ${problem}`);
  print(
    ok
      ? "The check has passed: the buckets allow everything that your settings need."
      : "The check has failed: see above what could not be verified.",
  );
  return ok ? 0 : 1;
}
