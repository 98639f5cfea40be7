// `npm start`: the Worker under `wrangler dev`, over the buckets in demo/. `npm start -- migration` shows a backfill,
// and `npm start -- previews` two forks.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { serveDemoBuckets } from "./demo-buckets.js";
import { changePreviews, configurePreviews } from "./demo-previews.js";
import { fail, say } from "./shell.js";
import { freePort, wranglerDev } from "./wrangler-dev.js";

const [chosen] = process.argv.slice(2);
if (chosen && chosen !== "migration" && chosen !== "previews")
  fail("run `npm start`, `npm start -- migration` or `npm start -- previews`");

const token = "demo-token";
const buckets = await serveDemoBuckets();
// Each run gets fresh state, so that it starts from an empty bucket and cache.
const state = mkdtempSync(path.join(tmpdir(), "bucket-fallback-"));
process.once("exit", () => rmSync(state, { recursive: true, force: true }));

const demos = {
  plain: { args: [], variables: { MAIN_BUCKET_URL: `${buckets}/main`, READONLY_BUCKET_URL: `${buckets}/readonly` } },
  migration: { args: ["--env", "migration"], variables: { READONLY_BUCKET_URL: `${buckets}/legacy` } },
  previews: { args: ["--config", configurePreviews(state)], variables: { READONLY_BUCKET_URL: `${buckets}/readonly` } },
};
const { args, variables } = demos[/** @type {keyof typeof demos} */ (chosen ?? "plain")];
say("Starting wrangler dev");
const dev = wranglerDev({
  port: await freePort(Number(process.env.PORT) || 8787),
  args: ["--persist-to", state, ...args],
  variables: { ...variables, ADMIN_TOKEN: token },
  print: (text) => process.stdout.write(text.replace(/^.*\bQUEUE\b.*\n/gm, "")),
});

let interrupted = false;
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.on(signal, () => {
    interrupted = true;
    dev.stop();
  });
}

const url = await dev.ready.catch(() => undefined);
if (url && chosen === "previews") {
  console.log(await changePreviews(url, token));
} else if (url && chosen) {
  await fetch(`${url}/.fallback/migration`, { method: "POST", headers: { authorization: `Bearer ${token}` } });
  console.log(`
3,000 objects are moving from a demo bucket into a local R2 bucket. Watch them on the admin page, or:

  curl -H "Authorization: Bearer ${token}" ${url}/.fallback/migration`);
} else if (url) {
  console.log(`
The buckets are the folders demo/main and demo/readonly. Try these in another terminal:

  curl -i ${url}/hello.txt      # 200, X-Served-From: main
  curl -i ${url}/borrowed.txt   # 200, X-Served-From: fallback
  curl -i ${url}/missing.txt    # 404`);
}
if (url) console.log(`\nThe admin page is at ${url}/.fallback/ and its token is ${token}\nCtrl-C stops everything.\n`);
await dev.ended;
if (!interrupted) fail("wrangler dev stopped");
