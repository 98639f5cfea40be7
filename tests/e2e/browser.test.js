import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { root } from "../../scripts/shell.js";
import { screenshot, sharedBrowser, signIn } from "./support/browser.js";
import { scriptedBuckets, sharedWorker } from "./support/fixtures.js";
import { ADMIN_TOKEN, engines } from "./support/migration.js";
import { s3Error } from "./support/scripted-bucket.js";
import { TEAM_PASSWORD } from "./support/visitors.js";
import { workerFor } from "./support/worker.js";

const { main, readonly, site, urls } = await scriptedBuckets("main", "readonly", "site");
const worker = await sharedWorker({ ...urls, ADMIN_TOKEN, CORS_ORIGINS: new URL(site.url).origin });
const browser = await sharedBrowser();
const html = { "content-type": "text/html" };

async function newPage(t, options) {
  const context = await browser.newContext(options);
  t.after(() => context.close());
  return context.newPage();
}

test("another origin's page loads an image, a font and a video that seeks, all from the fallback", async (t) => {
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>';
  readonly.put("picture.svg", svg, { "content-type": "image/svg+xml" });
  readonly.put("icons.ttf", readFileSync(globSync(`${root}/node_modules/playwright-core/lib/**/*.ttf`)[0]));
  // Five seconds of red, then five of blue.
  readonly.put("film.webm", readFileSync(`${import.meta.dirname}/support/red-then-blue.webm`), {
    "content-type": "video/webm",
  });
  const page = await newPage(t);
  await page.route(`${site.url}/`, (route) => route.fulfill({ contentType: "text/html", body: "<body>" }));
  await page.context().grantPermissions(["local-network-access"]);
  await page.goto(`${site.url}/`);
  const answers = [];
  page.on("response", (response) => answers.push(`${response.status()} ${response.headers()["x-served-from"]}`));

  const seen = await page.evaluate(async (base) => {
    const image = Object.assign(new Image(), { src: `${base}/picture.svg` });
    await image.decode();
    const font = await new FontFace("icons", `url(${base}/icons.ttf)`).load();
    const video = Object.assign(document.createElement("video"), {
      crossOrigin: "anonymous",
      src: `${base}/film.webm`,
    });
    const next = (event) =>
      new Promise((resolve, reject) => Object.assign(video, { [`on${event}`]: resolve, onerror: reject }));
    await next("loadeddata");
    video.currentTime = 8;
    await next("seeked");
    const canvas = document.createElement("canvas").getContext("2d");
    canvas.drawImage(video, 0, 0);
    const [red, , blue] = canvas.getImageData(4, 4, 1, 1).data;
    return [image.naturalWidth, font.status, video.currentTime, blue > 200 && red < 50];
  }, worker.url);

  assert.deepEqual(seen, [40, "loaded", 8, true]);
  assert.deepEqual([...new Set(answers)], ["200 fallback", "206 fallback"]);
});

for (const [name, width, colorScheme] of [
  ["wide", 1100, "light"],
  ["narrow", 340, "dark"],
]) {
  test(`the admin page checks and explains, on a ${name} screen`, async (t) => {
    const page = await newPage(t, { viewport: { width, height: 700 }, colorScheme });
    const complaints = [];
    page.on("pageerror", (error) => complaints.push(error));
    page.on("console", (message) => /Content.Security/.test(message.text()) && complaints.push(message.text()));
    page.on(
      "request",
      (request) => request.url().startsWith(`${worker.url}/.fallback`) || complaints.push(request.url()),
    );
    await signIn(page, worker.url, "wrong");
    await page.getByText("That is not the admin token.").waitFor();
    await screenshot(page, `sign-in-${name}`);

    main.always = s3Error(404, "NoSuchKey");
    readonly.put("1.jpg", "1");
    const key = `<img src=x onerror=alert(1)>${"long".repeat(20)}.jpg`;
    readonly.put(key, "x".repeat(2048));
    await signIn(page, worker.url, ADMIN_TOKEN);
    await page.getByText("It answers 403 for an absent key").waitFor();
    await page.getByText(readonly.url).waitFor();
    await page.getByText("(MAIN → READONLY) can be read by anyone").waitFor();
    await page.getByLabel("Key", { exact: true }).fill(key);
    await page.getByRole("button", { name: "Explain" }).click();
    await page.getByText("Bucket READONLY serves it.").waitFor();
    assert.equal(await page.getByText(key).count(), 2);
    await screenshot(page, `admin-${name}`);

    const state = await page.evaluate(async () => ({
      images: document.images.length,
      overflows: document.documentElement.scrollWidth > innerWidth,
      stored: [document.cookie, localStorage.length, sessionStorage.length, (await indexedDB.databases()).length],
    }));
    assert.deepEqual(state, { images: 0, overflows: false, stored: ["", 0, 0, 0] });
    assert.doesNotMatch(page.url() + (await page.content()), /hush/);
    assert.deepEqual(complaints, []);
  });
}

test("an uploaded page can neither frame the admin page nor reach it through a window", async (t) => {
  main.put("upload.html", '<iframe src="/.fallback/"></iframe>', html);
  const page = await newPage(t);
  await page.goto(`${worker.url}/upload.html`);
  assert.equal(await page.evaluate(() => document.querySelector("iframe").contentDocument), null);
  const [admin] = await Promise.all([
    page.context().waitForEvent("page"),
    page.evaluate(() => void (window.handle = open("/.fallback/"))),
  ]);
  await admin.getByLabel("Admin token").waitFor();
  assert.deepEqual([await page.evaluate(() => window.handle.closed), await admin.evaluate(() => opener)], [true, null]);
});

test("the admin page runs a migration, and shows its progress, failures and verdict", async (t) => {
  const migrating = await workerFor(
    t,
    { ...urls, MAIN_BUCKET_URL: "r2://MEDIA", ACCESS: "public", ADMIN_TOKEN },
    engines,
  );
  for (let index = 0; index < 120; index++) readonly.put(`photos/${index}.jpg`, Buffer.alloc(300_000));
  readonly.put("<b>damaged</b>.jpg", "bytes", { etag: `"${"0".repeat(32)}"` });
  const { promise: released, resolve: release } = Promise.withResolvers();
  readonly.always = async (request, response) => {
    if (request.url.endsWith("/99.jpg")) await released;
    if (/check/.test(request.url)) return s3Error(404, "NoSuchKey")(request, response);
    readonly.serve(request, response);
  };
  const page = await newPage(t, { viewport: { width: 900, height: 700 } });
  await signIn(page, migrating.url, ADMIN_TOKEN);
  await page.getByRole("button", { name: "Migration" }).click();
  await page.getByRole("button", { name: "Start" }).click();
  await page.getByText(/^\d+ s$/).waitFor();
  const share = await page.getByRole("progressbar").evaluate((bar) => bar.position);
  assert.ok(share > 0 && share < 1, `${share}`);
  await screenshot(page, "migration");
  release();
  await page.getByText("Not ready: 1 missing.").waitFor();
  await page.getByText("<b>damaged</b>.jpg", { exact: true }).waitFor();
  await page.setViewportSize({ width: 340, height: 700 });
  await screenshot(page, "migration-narrow");
  readonly.put("<b>damaged</b>.jpg", "fixed");
  await page.getByRole("button", { name: "Start" }).click();
  await page.getByText("Ready to cut over").waitFor();

  for (let index = 100; index < 160; index++) readonly.put(`odd/../${index}`, "1");
  readonly.put("odd/new.jpg", Buffer.alloc(2048));
  await page.getByLabel("Only this prefix").fill("odd/");
  await page.getByRole("button", { name: "Dry run" }).click();
  await page.getByText("Not ready: 1 missing, 60 unreachable.").waitFor();
  await page.getByText("2 KiB").waitFor();
  await page.getByRole("button", { name: "Show keys" }).first().click();
  await page.getByRole("button", { name: "Next keys" }).click();
  await page.getByText("odd/../159").waitFor();
  await screenshot(page, "report-narrow");
  page.once("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: "Accept" }).click();
  await page.getByText("of which 60 waived").waitFor();
  await page.route("**/migration", (route) => (route.request().method() === "GET" ? route.abort() : route.continue()));
  await page.getByRole("button", { name: "Start" }).click();
  await page.getByText("These figures are stale").waitFor();
});

test("a member of the team signs in where a file was refused, and a page's images then load", async (t) => {
  const team = await workerFor(t, { ...urls, ACCESS: "team", TEAM_PASSWORD });
  readonly.put("a b.svg", '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>', {
    "content-type": "image/svg+xml",
  });
  readonly.put("page.html", '<img src="a b.svg">', html);
  const page = await newPage(t, { viewport: { width: 340, height: 500 } });
  await page.goto(`${team.url}/page.html?v=1`);
  for (const password of ["wrong", TEAM_PASSWORD]) {
    await screenshot(page, "team");
    await page.getByLabel("Team password").fill(password);
    await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  }
  assert.equal(page.url(), `${team.url}/page.html?v=1`);
  assert.deepEqual(await page.evaluate(() => [document.images[0].naturalWidth, document.cookie]), [40, ""]);
});
