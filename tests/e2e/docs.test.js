import assert from "node:assert/strict";
import { existsSync, globSync, readFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { root } from "../../scripts/shell.js";

const read = (file) => readFileSync(file, "utf8");

test("each row of docs/behaviour.md names a test that exists", () => {
  const tests = globSync(`${import.meta.dirname}/**/*.js`)
    .map(read)
    .join();
  const names = [...read(`${root}/docs/behaviour.md`).matchAll(/\| ([^|\n]+) \|$/gm)].map(([, name]) => name);
  assert.ok(names.length > 50);
  assert.deepEqual(
    names.filter((name) => name !== "Test" && !['"', "`"].some((quote) => tests.includes(`test(${quote}${name}`))),
    [],
  );
});

test("every link between the pages leads somewhere", () => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  for (const page of globSync([`${root}/*.md`, `${root}/docs/*.md`])) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = file ? path.resolve(path.dirname(page), file) : page;
      assert.ok(existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)), `${page}: ${link}`);
    }
  }
});
