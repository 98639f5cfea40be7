#!/usr/bin/env node
// The entry point of `npx bucket-fallback`, which writes a configuration and calls the admin API.
import { check } from "./check.js";
import { diff, forks, reset } from "./forks.js";
import { init } from "./init.js";
import { link } from "./link.js";
import { migrate } from "./migrate.js";
import { purge } from "./purge.js";
import { selftest } from "./selftest.js";
import { UserError, print } from "./terminal.js";
import { usage } from "./usage.js";
import { ownVersion } from "./version.js";

const help = `Usage:
  bucket-fallback dev SOURCE…     serve a folder on this machine, with production's files behind it
      SOURCE                      s3://NAME, a website's or a bucket's URL, or a folder; several are asked in order
      NAME=SOURCE                 a source of another S3 bucket, NAME
      --dir FOLDER                where uploads go; the default is ./media. --dir NAME=FOLDER sets another bucket's
      --profile NAME              the AWS profile; --region, --endpoint-url and --header "Name: value" override too
      --bucket NAME               the S3 endpoint's bucket; the default is the source's own name, or media
      --client-key ID:SECRET      what your application signs with; the default is random, and kept between runs
      --keep                      copy each file that is read into the folder
      --cache-size SIZE           the limit for the sources' files on disk; the default is 1GB
      --port PORT                 the default is 8787
      --listen [ADDRESS]          also accept other machines and containers; it needs --client-key
      --var NAME=value            set any of the Worker's variables
  bucket-fallback init [JOB]      write a wrangler.toml, and its secrets in .dev.vars; without flags, it asks questions
      JOB                         staging, website, previews, migration, tiers or tenants
      --main BUCKET               the main bucket: a URL, s3://NAME, gs://NAME, r2://NAME, or its console page
      --fallback BUCKET           the read-only bucket, in any of the same forms
      --region REGION             the region of an s3:// bucket
      --jurisdiction NAME         the jurisdiction of the r2:// buckets, such as eu
      --main-jurisdiction NAME    the jurisdiction of main alone; --fallback-jurisdiction sets the fallback's
      --domain HOST               the domain on which the Worker serves your files
      --live, --new-host          the domain has a DNS record already, or has none; migration and tiers assume --live
      --private                   reading the buckets needs a credential
      --access team|signed|public who may read private buckets through the Worker
      --private-folders LIST      folders that need a signed link all the same, such as "invoices/, exports/"
      --way-back                  for migration: mirror every write to the old bucket
      --uploads                   for tiers: accept uploads, and mirror them to the cold bucket
      --config FILE               write FILE in place of wrangler.toml, if your project has one already
      --print                     print the settings, and write nothing
  bucket-fallback check URL       ask a running Worker to test its access to each bucket
      --key KEY                   a real file to read, by its key or URL; needed where a bucket cannot be listed
  bucket-fallback selftest URL    test a deployment from outside, with temporary files in the main bucket
      --key KEY                   a real file to read, if the Worker cannot write to the main bucket
      --json                      print a report that has no address, key or secret in it
  bucket-fallback usage URL       show how much the fallback is used, and which files are missing
      --days N, --json            the period, which is 7 days by default; print JSON
  bucket-fallback link URL        make one link that can read the folder of the file at URL, for an hour
      --prefix FOLDER             let it read this folder instead
      --expires TIME              let it last this long, such as 10min or 7d
      --client-key ID             sign with this one of the CLIENT_KEYS
      --bucket NAME               the file is in this S3 bucket, and not in the default one
  bucket-fallback migrate URL     start or resume a migration, and show its progress until it ends
      --prefix PREFIX             migrate only the keys that start with PREFIX
      --dry-run                   count what would be copied, and copy nothing
      --way-back                  compare and repair only the mirror; exit code 0 then means "ready to go back"
      --status, --stop            show the migration's status, or stop the migration, and exit
      --accept KIND               stop the last report's conflict or unreachable keys from blocking the cut-over
      --report-id ID              with --accept: accept only if the last report is still the one that you have read
      --report FILE               write each key that differs between the buckets to FILE, as JSON lines
  bucket-fallback purge URL…      remove files from Cloudflare's cache in every location
      --bucket NAME, --all        purge every file of one bucket, or of all buckets
      --zone ID                   the Cloudflare zone's id, if the API token may not look it up
  bucket-fallback diff URL        list a fork's changes: A is added, M modified and D deleted
      --prefix PREFIX, --json     list only the keys that start with PREFIX; print JSON
      --host HOST                 the fork's host, if it differs from the URL's; reset takes this flag too
      --bucket NAME               only this S3 bucket; reset takes this flag too
  bucket-fallback reset URL KEY   undo a fork's change to one key, after asking for confirmation
      --prefix PREFIX, --all      in place of KEY: a folder, or the whole fork
      --yes                       do not ask for confirmation
      --last-copies               also remove copies whose source is gone; forks --prune takes this flag too
  bucket-fallback forks URL       list the forks, with their size and last write
      --prune AGE                 reset the forks that have had no write for AGE, such as 30d
      --yes, --json               do not ask for confirmation; print JSON
  bucket-fallback --version

URL is the Worker's address; for purge, it is a file's address. Where dev is running, check, usage, diff and reset need none.
purge reads the environment variable CLOUDFLARE_API_TOKEN, link reads CLIENT_KEYS, and the other commands ADMIN_TOKEN.
usage also takes MONITOR_TOKEN. If one of these three is unset, they look in the secrets file in this folder, or in the file that BUCKET_FALLBACK_SECRETS names.
Exit codes: 0 all is well; 1 something is wrong or not verified, or the migration is incomplete; 2 the command could not be carried out.`;

/**
 * Its modules are loaded only when it runs.
 * @param {string[]} args
 */
const dev = async (args) => (await import("./dev/index.js")).dev(args);

/** @type {Map<string, (args: string[]) => Promise<number>>} */
const commands = new Map(
  Object.entries({ dev, init, check, selftest, usage, link, migrate, purge, diff, reset, forks }),
);
const [name, ...args] = process.argv.slice(2);
const command = commands.get(name);

if (name === "help" || process.argv.some((arg) => arg === "--help" || arg === "-h")) {
  console.log(help);
} else if (["--version", "-v", "version"].includes(name)) {
  console.log(ownVersion());
} else if (command) {
  process.exitCode = await command(args).catch((error) => {
    // Node's errors about flags and files have a `code`, and their messages are clear without a stack trace.
    if (error instanceof UserError || error.code) print(`error: ${error.message}`, process.stderr);
    else console.error(error);
    return 2;
  });
  // Its servers and timers would keep the process alive.
  if (command === dev) process.stdout.write("", () => process.exit());
} else {
  console.error(help);
  process.exitCode = 2;
}
