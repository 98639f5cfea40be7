// Checks that each test named in docs/behaviour.md exists, and that no link between the pages is broken.
import { existsSync, globSync, readFileSync } from "node:fs";
import path from "node:path";
import { fail, root } from "../shell.js";

/** @param {string} file */
const read = (file) => readFileSync(file, "utf8");

function checkTestNames() {
  const tests = globSync(`${root}/tests/e2e/**/*.js`).map(read).join();
  const names = [...read(`${root}/docs/behaviour.md`).matchAll(/\| ([^|\n]+) \|$/gm)].map(([, name]) => name);
  if (names.length <= 50) return [`only ${names.length} rows were found, so this lint misreads docs/behaviour.md`];
  return names
    .filter((name) => name !== "Test" && !['"', "`"].some((quote) => tests.includes(`test(${quote}${name}`)))
    .map((name) => `docs/behaviour.md names a test that does not exist: ${name}`);
}

/**
 * Returns the anchor that GitHub gives to each heading of a page.
 * @param {string} file
 */
function anchorsOf(file) {
  return [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function checkLinks() {
  const problems = [];
  for (const page of globSync([`${root}/*.md`, `${root}/docs/*.md`])) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = file ? path.resolve(path.dirname(page), file) : page;
      const exists = existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
      if (!exists) problems.push(`${path.relative(root, page)} has a broken link: ${link.slice(2, -1)}`);
    }
  }
  return problems;
}

const problems = [...checkTestNames(), ...checkLinks()];
if (problems.length > 0) fail(problems.join("\n"));
