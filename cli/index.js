#!/usr/bin/env node
// `npx bucket-fallback`. It writes a configuration and calls the admin API.
import { check, migrate } from "./admin.js";
import { init } from "./init.js";
import { Complaint, print } from "./terminal.js";

const usage = `Usage:
  bucket-fallback init [JOB]      write a wrangler.toml; without flags, it asks
      JOB                         staging, migration, tiers or tenants
      --main BUCKET               https://… (the bucket's root), or r2://NAME
      --fallback BUCKET           the same, for the read-only bucket
      --domain HOST               the media domain
      --private                   the buckets need keys to be read
      --access public|signed      who may read private buckets through the Worker
  bucket-fallback check URL       probe each bucket of a running Worker
  bucket-fallback migrate URL     start or resume a migration, and watch it to its end
      --prefix PREFIX             only these keys
      --dry-run                   count, and copy nothing
      --status, --stop            show it, or stop it, and leave

check and migrate take the token from the environment variable ADMIN_TOKEN.
Exit codes: 0 all is well; 1 a bucket has an error, or main is not complete; 2 the command could not be carried out.`;

/** @type {Map<string, (args: string[]) => Promise<number>>} */
const commands = new Map(Object.entries({ init, check, migrate }));
const [name, ...args] = process.argv.slice(2);
const command = commands.get(name);

if (name === "help" || process.argv.some((arg) => arg === "--help" || arg === "-h")) {
  console.log(usage);
} else if (command) {
  process.exitCode = await command(args).catch((error) => {
    // Node's own errors, of flags and files, have a code and a message that is fit to show.
    if (error instanceof Complaint || error.code) print(`error: ${error.message}`, process.stderr);
    else console.error(error);
    return 2;
  });
} else {
  console.error(usage);
  process.exitCode = 2;
}
