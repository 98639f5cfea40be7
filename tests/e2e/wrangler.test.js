import assert from "node:assert/strict";
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { promisify } from "node:util";
import { root } from "../../scripts/shell.js";
import { freePort, wranglerDev, wranglerIn } from "../../scripts/wrangler-dev.js";
import { eventually, send } from "./support/client.js";
import { startSeaweed } from "./support/seaweed.js";

const served = ({ status, headers }) => [status, headers["x-served-from"]];

test("under wrangler dev, the staging environment serves real S3 buckets", async (t) => {
  const seaweed = await startSeaweed({ open: ["staging", "production"] });
  t.after(seaweed.stop);
  const [staging, production] = ["staging", "production"].map(seaweed.bucket);
  await staging.put("new.txt", "from staging");
  await production.put("old.txt", "from production");
  const dev = wranglerDev({
    port: await freePort(),
    args: ["--env", "staging"],
    variables: { MAIN_BUCKET_URL: staging.url, READONLY_BUCKET_URL: production.url },
    print: () => {},
  });
  t.after(dev.stop);
  const url = await dev.ready;

  const [own, borrowed] = [await send(url, "/new.txt"), await send(url, "/old.txt")];
  assert.deepEqual([...served(own), own.text], [200, "main", "from staging"]);
  assert.deepEqual([...served(borrowed), borrowed.text], [200, "fallback", "from production"]);
  assert.deepEqual(served(await send(url, "/neither.txt")), [404, undefined]);
});

for (const environment of ["staging", "production", "migration"]) {
  test(`wrangler deploy --dry-run passes for ${environment}`, async () => {
    const args = [wranglerIn(root), "deploy", "--dry-run", "--env", environment];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { cwd: root });
    assert.match(stdout, /Total Upload/);
    assert.match(stdout, /env\.MAIN_BUCKET_URL/);
    assert.doesNotMatch(stdout + stderr, /WARNING/);
  });
}

function processes() {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid=,stat="], { encoding: "utf8" }).trim().split("\n");
  return rows.map((row) => row.trim().split(/\s+/)).filter(([, , state]) => !state.startsWith("Z"));
}

function descendants(pid, all = processes()) {
  return all.filter(([, parent]) => parent === `${pid}`).flatMap(([child]) => [child, ...descendants(child, all)]);
}

async function npmStart(t, ...args) {
  const env = { ...process.env, PORT: `${await freePort()}` };
  const demo = spawn("npm", ["start", "--", ...args], {
    cwd: root,
    env,
    detached: true,
    stdio: ["ignore", "pipe", "ignore"],
  });
  const ended = once(demo, "close");
  const interrupt = () => demo.exitCode ?? demo.signalCode ?? process.kill(-demo.pid, "SIGINT");
  t.after(() => (interrupt(), ended));
  let printed = "";
  demo.stdout.on("data", (text) => (printed += text));
  await eventually(() => assert.match(printed, /Ctrl-C/), 120);
  const [, page, token] = /admin page is at (\S+) and its token is (\S+)/.exec(printed);
  const admin = async (path) =>
    JSON.parse((await send(page, `/.fallback/${path}`, { headers: { authorization: `Bearer ${token}` } })).text);
  return { demo, ended, interrupt, printed, admin };
}

test("npm start -- migration shows one running", async (t) => {
  const { admin } = await npmStart(t, "migration");
  await eventually(async () => assert.ok((await admin("migration")).copied > 0), 60);
  assert.equal((await admin("migration")).listed, 3000);
});

test("npm start -- previews shows two forks", async (t) => {
  const { printed, admin } = await npmStart(t, "previews");
  assert.deepEqual(
    (await admin("forks")).forks.map(({ tenant }) => tenant),
    ["pr-1", "pr-2"],
  );
  const { stdout } = await promisify(execFile)("sh", ["-c", /ADMIN_TOKEN.* diff .*/.exec(printed)[0]], { cwd: root });
  assert.equal(stdout, "D borrowed.txt\nM images/logo.svg\nA notes.txt\n");
  assert.equal((await admin("files?host=pr-1.localhost")).folders.join(), "images/");
});

test("npm start prints three curl lines that work, and Ctrl-C leaves nothing running", async (t) => {
  const { demo, ended, interrupt, printed, admin } = await npmStart(t);
  const urls = [...printed.matchAll(/curl -i (\S+)/g)].map(([, url]) => new URL(url));
  const replies = await Promise.all(urls.map((url) => send(url, url.pathname)));
  assert.deepEqual(replies.map(served), [
    [200, "main"],
    [200, "fallback"],
    [404, undefined],
  ]);

  assert.equal((await admin("check")).ok, true);

  const started = descendants(demo.pid);
  assert.ok(started.length >= 3, "the demo, wrangler and workerd");
  interrupt();
  await ended;
  await eventually(() =>
    assert.deepEqual(
      processes().filter(([pid]) => started.includes(pid)),
      [],
    ),
  );
});
