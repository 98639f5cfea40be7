import { after } from "node:test";
import { chromium } from "playwright-core";
import { findChromium } from "../../../scripts/test-tools.js";

/** Starts one Chromium that all the tests of a file share. */
export async function sharedBrowser() {
  const args = ["--disable-quic", "--disable-background-networking", "--disable-component-update"];
  const browser = await chromium.launch({ executablePath: findChromium(), args });
  after(() => browser.close());
  return browser;
}

export async function signIn(page, url, token) {
  await page.goto(`${url}/.fallback`);
  await page.getByLabel("Admin token").fill(token);
  await page.keyboard.press("Enter");
}

/** Saves a screenshot, if SCREENSHOTS names a folder. */
export async function screenshot(page, name, { fullPage = true, clip } = {}) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage, clip });
}

export const press = (page, name) => page.getByRole("button", { name }).click();
