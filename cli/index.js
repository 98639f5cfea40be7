#!/usr/bin/env node
// The entry point of `npx bucket-fallback`, which writes a configuration and calls the admin API.
import { readFileSync } from "node:fs";
import { check } from "./check.js";
import { diff, forks, reset } from "./forks.js";
import { init } from "./init.js";
import { migrate } from "./migrate.js";
import { purge } from "./purge.js";
import { selftest } from "./selftest.js";
import { UserError, print } from "./terminal.js";

const usage = `Usage:
  bucket-fallback init [JOB]      write a wrangler.toml, and its secrets in .dev.vars; without flags, it asks
      JOB                         staging, website, previews, migration, tiers or tenants
      --main BUCKET               its URL, s3://NAME, gs://NAME, r2://NAME, or its page in the provider's console
      --fallback BUCKET           the same, for the read-only bucket
      --region REGION             that of an s3:// bucket
      --jurisdiction NAME         that of the r2:// buckets, such as eu
      --main-jurisdiction NAME    the same for main alone; --fallback-jurisdiction is for the fallback alone
      --domain HOST               the media domain
      --live, --new-host          whether it has a DNS record already; the default for migration and tiers is --live
      --private                   the buckets need keys to be read
      --access public|signed      who may read private buckets through the Worker
      --way-back                  migration: mirror every write to the old bucket
      --uploads                   tiers: take uploads, and mirror them to the cold bucket
      --config FILE               write this file, beside a project's own wrangler file
      --print                     print the settings, and write nothing
  bucket-fallback check URL       have a running Worker try all that it needs of its buckets
      --key KEY                   a real file to read, by its key or URL; needed where a bucket cannot be listed
  bucket-fallback selftest URL    try a deployment from outside, with test files in a scratch folder of main
      --key KEY                   a real file to read, where the Worker cannot write to main
      --json                      print a report that has no address, key or secret in it
  bucket-fallback migrate URL     start or resume a migration, and watch it to its end
      --prefix PREFIX             only these keys
      --dry-run                   count, and copy nothing
      --way-back                  compare and repair only the mirror; exit code 0 then means "ready to go back"
      --status, --stop            show it, or stop it, and leave
      --accept KIND               waive the last report's keys of the kind conflict or unreachable
      --report FILE               write each key that is not identical, as JSON lines
  bucket-fallback purge URL…      take files out of the edge cache, everywhere
      --bucket NAME, --all        all of one bucket, or everything
      --zone ID                   the zone, if the token may not look it up
  bucket-fallback diff URL        list a fork's changes: A is added, M modified and D deleted
      --prefix PREFIX, --json     only these keys; print JSON
      --host HOST                 the fork, if it is not the URL's host; reset takes this too
  bucket-fallback reset URL KEY   undo a change, after showing it and asking
      --prefix PREFIX, --all      in place of KEY: a folder, or the whole fork
      --yes                       do not ask
  bucket-fallback forks URL       list the forks, with their size and last write
      --prune AGE                 reset those that have been idle that long, such as 30d
      --yes, --json               do not ask; print JSON
  bucket-fallback --version

purge takes its token from the environment variable CLOUDFLARE_API_TOKEN, and the others from ADMIN_TOKEN.
If that is unset, they read it from the secrets file in this folder, or from the one that BUCKET_FALLBACK_SECRETS names.
Exit codes: 0 all is well; 1 something is wrong or not verified, or main is not complete; 2 the command could not be carried out.`;

/** @type {Map<string, (args: string[]) => Promise<number>>} */
const commands = new Map(Object.entries({ init, check, selftest, migrate, purge, diff, reset, forks }));
const [name, ...args] = process.argv.slice(2);
const command = commands.get(name);

if (name === "help" || process.argv.some((arg) => arg === "--help" || arg === "-h")) {
  console.log(usage);
} else if (["--version", "-v", "version"].includes(name)) {
  console.log(JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8")).version);
} else if (command) {
  process.exitCode = await command(args).catch((error) => {
    // Node's errors about flags and files have a `code`, and their messages are clear without a stack trace.
    if (error instanceof UserError || error.code) print(`error: ${error.message}`, process.stderr);
    else console.error(error);
    return 2;
  });
} else {
  console.error(usage);
  process.exitCode = 2;
}
