// The admin page, as an operator meets it on a bad day.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { press, screenshot, sharedBrowser, signIn } from "./support/browser.js";
import { commands } from "./support/endpoint.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines, migrate, usageBinding } from "./support/migration.js";
import { dated, forkOf, mirroredTo, usersKeys } from "./support/operator.js";
import { hang, s3Error } from "./support/scripted-bucket.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, old } = await scriptedBuckets("main", "readonly", "old");
const browser = await sharedBrowser();
const fork = { ...forkOf(readonly, main), ALLOW_RESET: true };
const previews = {
  ...fork,
  MAIN_PREFIX: "forks/{tenant}",
  ROUTES: [{ host: "{tenant}.media.test", buckets: ["MAIN", "READONLY"] }],
};
const numbers = (count) => Array.from({ length: count }, (_, index) => `${index}`.padStart(3, "0"));
const see = (page, text, timeout) => page.getByText(text).first().waitFor({ timeout });
const row = (page, text) => page.locator("#files .row", { hasText: text });

/** Signs in, and agrees to every question. The questions are kept in `page.questions`. */
async function openPage(t, worker, { width = 1000, colorScheme, before } = {}) {
  const page = await browser.newPage({ viewport: { width, height: 700 }, colorScheme });
  const errors = [];
  t.after(async () => {
    await page.close();
    assert.deepEqual(errors, []);
  });
  page.on("pageerror", (error) => errors.push(error));
  page.questions = [];
  page.on("dialog", (dialog) => page.questions.push(dialog.message()) && dialog.accept());
  await before?.(page);
  await signIn(page, worker.url, ADMIN_TOKEN);
  return page;
}

async function browse(page, text) {
  await press(page, /^Files$/);
  await page.getByLabel("Site or fork").fill(text);
  await press(page, "Browse");
}

const assertFits = async (page) =>
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));

test("a slow answer about one fork is dropped once another is open", async (t) => {
  for (const tenant of ["pr-12", "pr-100"]) main.put(`forks/${tenant}/${tenant}.txt`, "1");
  const { promise: released, resolve: release } = Promise.withResolvers();
  main.always = async (request, response) => {
    if (/pr-12/.test(request.url)) await released;
    main.serve(request, response);
  };
  const page = await openPage(t, await workerFor(t, previews));
  await press(page, /^Files$/);
  await press(page, "pr-12 ·");
  await press(page, "Reset fork");
  await press(page, "pr-100 ·");
  await see(page, "pr-100.txt");
  release();
  await press(page, "Reset fork");
  await see(page, "The reset on pr-100.media.test is done");
  assert.deepEqual(page.questions, ["Reset all on pr-100.media.test? Changes that are undone for good: 1."]);
  assert.deepEqual([usersKeys(main), await page.getByText("pr-12.txt").count()], [["forks/pr-12/pr-12.txt"], 0]);
});

for (const [name, width, colorScheme] of [
  ["wide", 1000, "light"],
  ["narrow", 340, "dark"],
]) {
  describe(`on a ${name} screen`, () => {
    test("348 changes are counted and marked, and a reset keeps the list and shows its failure", async (t) => {
      for (const number of numbers(345)) main.put(`${number}.txt`, "1");
      for (const key of ["gone.txt", "lost/only.txt", "img/notes.txt", "same/a.txt"])
        readonly.put(key, "one\ntwo\nthree\n");
      const worker = await workerFor(t, fork);
      for (const Key of ["gone.txt", "lost/only.txt"]) await commands(worker.url).DeleteObject({ Key });
      main.put("img/notes.txt", "one\n2\nthree\n", { "cache-control": "max-age=60" });
      const page = await openPage(t, worker, { width, colorScheme });
      await browse(page, "");
      await see(page, "348 changes: 345 added, 2 deleted, 1 modified.");
      await row(page, "gone.txt").getByText("deleted").waitFor();
      for (const folder of ["img/", "lost/"]) await row(page, folder).getByText("1 change").waitFor();
      assert.equal(await row(page, "same/").locator(".badge").count(), 0);
      await screenshot(page, `folder-${name}`, { fullPage: false });

      await press(page, "Only changes");
      await row(page, "notes.txt").getByRole("button", { name: "Compare" }).click();
      await page.locator("del", { hasText: "two" }).waitFor();
      await page.getByRole("row", { name: "cache-control" }).scrollIntoViewIfNeeded();
      await screenshot(page, `compare-${name}`, { fullPage: false });
      await assertFits(page);
      await row(page, "300.txt").getByRole("button", { name: "Reset" }).click();
      await see(page, "347 changes");
      assert.ok(await page.evaluate(() => scrollY > 5000));

      let calls = 0;
      await page.route("**/reset", async (route) => {
        if (calls++ > 0) return route.fulfill({ status: 502, body: "Bucket MAIN is down." });
        const json = route.request().postDataJSON();
        const response = await route.fetch({ postData: { ...json, listed: json.listed.slice(0, 100) } });
        await route.fulfill({ json: { ...(await response.json()), done: false, cursor: "" } });
      });
      await press(page, "Reset fork");
      const alert = page.getByRole("alert").filter({ hasText: "Bucket MAIN is down." });
      const { y, height } = await alert.boundingBox();
      assert.ok(y >= 0 && y + height <= 700);
      await row(page, "000.txt").waitFor({ state: "detached" });
      await screenshot(page, `failed-reset-${name}`, { fullPage: false });
    });

    test("usage is drawn, and a missing key can be looked up from it", async (t) => {
      readonly.put("uploads/2026/cat.jpg", "cat");
      main.put("new.jpg", "new");
      const worker = await workerFor(t, fork, { durableObjects: usageBinding });
      for (const path of ["/2026/cat.jpg", "/uploads/2026/cat.jpg", "/new.jpg", "/new.jpg", "/new.jpg"])
        await worker.get(path);
      const page = await openPage(t, worker, { width, colorScheme });
      await see(page, "A fallback served 25% of the files.");
      await page.getByRole("button", { name: "2026/cat.jpg", exact: true }).click();
      await see(page, 'set READONLY_PREFIX to "uploads"');
      await see(page, "Bucket READONLY is private, and anyone can read");
      assert.equal(await page.getByText(/^As of /).count(), 4);

      // A week cannot pass in a test, so the chart is given one in which the fallback's share sinks to zero.
      await page.route("**/usage?*", async (route) => {
        const json = await (await route.fetch()).json();
        const hours = numbers(168).map((_, index) => {
          const all = Math.round(900 + 500 * Math.sin(index / 3.82));
          const fallback = Math.round(all * Math.min(Math.max(1.15 - index / 110, 0), 0.97) ** 2);
          const hour = new Date(Date.parse(json.since) + index * 3_600_000).toISOString();
          return { hour, requests: { main: all - fallback, fallback, missing: 30, failed: index === 60 ? 300 : 0 } };
        });
        const total = (name) => hours.reduce((sum, { requests }) => sum + requests[name], 0);
        const requests = Object.fromEntries(Object.keys(json.requests).map((name) => [name, total(name)]));
        const buckets = { MAIN: requests.main * 20_000, READONLY: requests.fallback * 20_000 };
        const bytes = { buckets, saved_by_cache: requests.main * 90_000 };
        const last_fallback_hit = hours.findLast(({ requests }) => requests.fallback > 0).hour;
        await route.fulfill({ json: { ...json, hours, requests, bytes, last_fallback_hit } });
      });
      await press(page, "7 days");
      await page.locator(".chart rect.of-failed").waitFor();
      const heights = await page.locator(".chart polyline").evaluate((line) => [...line.points].map(({ y }) => y));
      assert.ok(heights[0] < 10 && heights.at(-1) === 100, `${heights}`);
      await assertFits(page);
      await screenshot(page, `overview-${name}`);
      await screenshot(page, `usage-${name}`, { clip: { x: 0, y: 0, width, height: 810 } });
    });

    test("120 conflicts are paged both ways, and say when they are accepted", async (t) => {
      for (const number of numbers(120)) {
        readonly.put(number, "newer", dated(-10));
        main.put(number, "older", dated(-9000));
      }
      const worker = await workerFor(t, forkOf(readonly, main), engines);
      await migrate(worker);
      const page = await openPage(t, worker, { width, colorScheme });
      await press(page, "Migration");
      await press(page, "Show keys");
      for (const [button, text] of [
        ["Next keys", "51 to 100"],
        ["Next keys", "101 to 120"],
        ["Previous keys", "51 to 100"],
      ]) {
        await press(page, button);
        await see(page, `Keys ${text} of 120`);
      }
      assert.equal(await page.locator(".keys .row").count(), 50);
      await assertFits(page);
      await screenshot(page, `conflicts-${name}`, { fullPage: false });
      await press(page, "Accept");
      await see(page, "You have accepted them.");
      await see(page, "Ready to cut over");
      assert.equal(await page.getByText(/Resolve or accept/).count(), 0);
    });
  });
}

test("70 forks are all offered, and a tenant's name or a URL opens one", async (t) => {
  for (let number = 1; number <= 70; number++) main.put(`forks/pr-${number}/file-${number}.txt`, "1");
  const page = await openPage(t, await workerFor(t, previews));
  await press(page, /^Files$/);
  await see(page, "70 forks");
  assert.equal(await page.getByRole("button", { name: /^pr-/ }).count(), 70);
  for (const [text, shown] of [
    ["pr-2", "file-2.txt"],
    ["https://PR-9.media.test/a/b.jpg?v=2", "file-9.txt"],
    ["pr-71", "There are no files here."],
  ]) {
    await browse(page, text);
    await see(page, shown);
  }
  await screenshot(page, "forks");
});

test("the toolbar stays where there is no fork", async (t) => {
  main.put("a.txt", "1");
  const page = await openPage(t, await workerFor(t, { ...fork, SKIP_FALLBACK: true }));
  await browse(page, "");
  await press(page, "Only changes");
  await see(page, "There is no fork here");
  await press(page, "All files");
  await see(page, "a.txt");
  assert.equal(await page.getByRole("button", { name: "Reset" }).count(), 0);
});

test("a reset of a fork covers its other S3 buckets", async (t) => {
  for (const key of ["media/a.txt", "exports/b.txt"]) main.put(key, "1");
  const ROUTES = [{ s3_bucket: "exports", buckets: ["EXPORTS", "OLD"] }];
  const exports = {
    EXPORTS_BUCKET_URL: main.url,
    EXPORTS_PREFIX: "exports",
    EXPORTS_CREDENTIALS: "MAIN",
    OLD_BUCKET_URL: old.url,
  };
  const page = await openPage(t, await workerFor(t, { ...fork, ...exports, MAIN_PREFIX: "media", ROUTES }));
  await browse(page, "");
  await press(page, /^exports$/);
  await see(page, "b.txt");
  await press(page, /^fork$/);
  await press(page, "Reset fork");
  await see(page, "has removed 2");
  assert.deepEqual([usersKeys(main), /in fork and exports/.test(page.questions[0])], [[], true]);
});

test("no feature is missing after a sign-in during an outage", async (t) => {
  main.put("a.txt", "1");
  main.always = s3Error(500, "InternalError");
  const before = (page) => page.route("**/migration", (route) => route.abort(), { times: 1 });
  const page = await openPage(t, await workerFor(t, fork, engines), { before });
  await see(page, /^Bucket MAIN /);
  await browse(page, "");
  await page.getByRole("button", { name: "Try again" }).waitFor();
  main.always = undefined;
  await press(page, "Try again");
  await row(page, "a.txt").getByRole("button", { name: "Reset" }).waitFor();
  await press(page, "Migration");
  await see(page, "No migration has run.");
});

test("a bucket that hangs is named, although TIMEOUT_MS is long", async (t) => {
  readonly.always = hang;
  const page = await openPage(t, await workerFor(t, { ...fork, TIMEOUT_MS: 20_000 }));
  await see(page, "Bucket READONLY did not answer in time.");
  await see(page, "No write was tried, because bucket READONLY does not answer.");
});

async function openReadyToGoBack(t) {
  readonly.put("a.txt", "1");
  const worker = await workerFor(t, { ...forkOf(readonly, main), ...mirroredTo(old) }, engines);
  await migrate(worker, { way_back: true });
  const page = await openPage(t, worker);
  await press(page, "Migration");
  await see(page, "Ready to go back");
  return { worker, page };
}

test('"Ready to go back" is withdrawn once a write waits for the mirror', async (t) => {
  const { worker, page } = await openReadyToGoBack(t);
  old.always = s3Error(500, "InternalError");
  await commands(worker.url).PutObject({ Key: "b.txt", Body: "1" });
  await see(page, "Not ready to go back: 1 waiting", 10_000);
  assert.equal(await page.locator(".verdict.ok").count(), 0);
});

test('"Ready" is withdrawn while the status does not come', async (t) => {
  const { page } = await openReadyToGoBack(t);
  await page.route("**/migration", () => {});
  await see(page, "The verdict cannot be confirmed now.");
  await press(page, /^Files$/);
  await press(page, "Migration");
  assert.equal(await page.getByText("Ready to go back").count(), 0);
});

test("a reset stops at a newer upload, another fork's name and a gateway's error", async (t) => {
  main.put("forks/pr-12/a.txt", "1");
  const page = await openPage(t, await workerFor(t, previews));
  await browse(page, "pr-12");
  await see(page, "1 change");
  main.put("forks/pr-12/a.txt", "a colleague's");
  await row(page, "a.txt").getByRole("button", { name: "Reset" }).click();
  await see(page, "a.txt has changed since it was listed");

  await page.route("**/reset", (route) => route.fulfill({ status: 429, json: { error: "Slow down." } }));
  await press(page, "Reset fork");
  await see(page, "Slow down.");
  await page.getByLabel("Site or fork").fill("pr-100");
  assert.ok(await page.getByRole("button", { name: "Reset fork" }).isDisabled());
  assert.deepEqual(usersKeys(main), ["forks/pr-12/a.txt"]);
});
