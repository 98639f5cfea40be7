import assert from "node:assert/strict";
import { appendFileSync, cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { root } from "../../scripts/shell.js";
import { send } from "./support/client.js";
import { s3Source, startDev } from "./support/dev.js";
import { scriptedBuckets } from "./support/fixtures.js";
import { develop, emptyFolder, execute, succeed } from "./support/project.js";

const { main, readonly } = await scriptedBuckets("main", "readonly");
const { devDependencies } = JSON.parse(readFileSync(`${root}/package.json`));

// Rust may share a folder with tools that are needed, so it is also shadowed by commands that fail.
const shadows = emptyFolder();
for (const tool of ["cargo", "rustc", "rustup"])
  writeFileSync(`${shadows}/${tool}`, "#!/bin/sh\nexit 127\n", { mode: 0o755 });
const env = { PATH: [shadows, process.env.PATH].join(path.delimiter) };

/** The files as they are now, committed or not. */
async function freshClone() {
  const cwd = emptyFolder();
  const files = await succeed(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: root });
  for (const file of files.split("\0").filter((file) => file && existsSync(`${root}/${file}`)))
    cpSync(`${root}/${file}`, `${cwd}/${file}`);
  return cwd;
}

const sources = {
  async "its tarball"() {
    const folder = emptyFolder();
    const packed = await succeed(["npm", "pack", "--ignore-scripts", "--pack-destination", folder], { cwd: root });
    return `${folder}/${packed.trim().split("\n").at(-1)}`;
  },

  async "a git URL"() {
    const cwd = await freshClone();
    for (const line of [
      "init",
      "add --all",
      "-c user.name=test -c user.email=test@example.com commit --no-gpg-sign -m all",
    ]) {
      await succeed(["git", ...line.split(" ")], { cwd });
    }
    return `git+file://${cwd}`;
  },
};

for (const [name, source] of Object.entries(sources)) {
  test(`installed from ${name} without Rust, the package does the main job`, async (t) => {
    const cwd = emptyFolder();
    const packages = [await source(), `wrangler@${devDependencies.wrangler}`];
    await succeed(["npm", "install", "--prefix", cwd, "--prefer-offline", "--no-audit", ...packages], { cwd, env });
    await succeed(
      [`${cwd}/node_modules/.bin/bucket-fallback`, "init", "staging", "--main", main.url, "--fallback", readonly.url],
      { cwd, env },
    );
    main.put("new.txt", "staging's");
    readonly.put("old.txt", "production's");
    const url = await develop(t, cwd);
    const replies = await Promise.all(["/new.txt", "/old.txt", "/neither.txt"].map((path) => send(url, path)));
    assert.deepEqual(
      replies.map(({ status, headers, text }) => `${status} ${headers["x-served-from"]} ${text}`),
      ["200 main staging's", "200 fallback production's", "404 undefined Not found.\n"],
    );

    const dev = await startDev(t, s3Source(readonly), {
      cwd,
      command: [`${cwd}/node_modules/.bin/bucket-fallback`, "dev", "--port=0"],
    });
    writeFileSync(`${cwd}/media/own.css`, "");
    assert.deepEqual(
      [(await dev.get("/old.txt")).text, (await dev.get("/own.css")).headers["content-type"]],
      ["production's", "text/css"],
    );
  });
}

test("the build that npm start runs needs Rust only once the source has changed", async () => {
  const cwd = await freshClone();
  symlinkSync(`${root}/node_modules`, `${cwd}/node_modules`);
  assert.equal(await succeed(["npm", "run", "--silent", "prestart"], { cwd, env }), "");
  appendFileSync(`${cwd}/src/lib.rs`, "\n");
  assert.equal((await execute([process.execPath, "scripts/sources.js"], { cwd })).code, 1);
});
