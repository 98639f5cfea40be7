import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { parseBucket } from "../../cli/buckets.js";
import { blocksOf, cli, emptyFolder, execute, printedFlags, succeed } from "./support/project.js";

const buckets = ["--main", "https://a.example.com", "--fallback", "https://b.example.com"];

async function expect(command, code, text, options) {
  const result = await execute(command, options);
  assert.match(result.output, text);
  assert.equal(result.code, code, result.output);
  assert.doesNotMatch(result.output, /hush|^ +at /m);
  return result;
}

test("init asks its questions, and takes answers as people type them", async () => {
  const cwd = emptyFolder();
  const [staging, production] = ["staging", "production"].map(
    (name) => `https://example-${name}.s3.us-east-1.amazonaws.com`,
  );
  const input = ["\ufeffStaging", ` ${staging}/ `, production, "https://Media.staging.example.com/", "Y", "TEAM"].join(
    "\r\n",
  );
  await succeed(cli("init"), { cwd, input });
  assert.equal(readFileSync(`${cwd}/wrangler.toml`, "utf8"), blocksOf("recipes", "Staging borrows production").toml[0]);
});

test("init overwrites nothing, and adds to a project that has a wrangler file", async () => {
  for (const name of ["wrangler.toml", "wrangler.jsonc"]) {
    const cwd = emptyFolder();
    writeFileSync(`${cwd}/${name}`, "mine");
    await expect(cli("init", "staging", ...buckets), 2, /MAIN_BUCKET_URL = .*exists, and is left as it is/s, { cwd });
    await expect(cli("init", "staging", ...buckets, "--print"), 0, /MAIN_BUCKET_URL = /, { cwd });
    assert.deepEqual([readdirSync(cwd), readFileSync(`${cwd}/${name}`, "utf8")], [[name], "mine"]);
    await expect(cli("init", "staging", ...buckets, "--config", "media.toml"), 0, /deploy --config media.toml/, {
      cwd,
    });
    assert.match(readFileSync(`${cwd}/media.toml`, "utf8"), /MAIN_BUCKET_URL = /);
  }
});

test("init takes whatever people copy to name a bucket, or says what it needs", async () => {
  const [aws, google] = ["https://media.s3.eu-west-2.amazonaws.com", "https://storage.googleapis.com/media"];
  for (const [given, url] of [
    ["s3://media/", aws],
    ["'arn:aws:s3:::media/uploads/*'", `${aws}/uploads`],
    ["s3://media.example.com", "https://s3.eu-west-2.amazonaws.com/media.example.com"],
    ["media.s3.eu-west-2.amazonaws.com", aws],
    ["https://us-east-1.console.aws.amazon.com/s3/buckets/media?region=eu-west-2&prefix=a/&tab=objects", `${aws}/a`],
    ["gs://media", google],
    ["https://console.cloud.google.com/storage/browser/media;tab=objects?project=x", google],
    ["https://dash.cloudflare.com/0123abcd/r2/default/buckets/media", "r2://media"],
    ["abfss://media@account.dfs.core.windows.net", "https://account.blob.core.windows.net/media"],
    ["localhost:9000/media", "http://localhost:9000/media"],
  ]) {
    assert.equal(parseBucket(given, "eu-west-2").url, url);
  }
  for (const [given, need] of [
    ["s3://media", /--region/],
    ["media", /bucket's root/],
    ["s3.eu-west-2.amazonaws.com", /add the bucket's name/],
    ["https://0123abcd.us.r2.cloudflarestorage.com", /add the bucket's name/],
    [`${aws}/photos/cat.jpg`, /one file/],
    ["https://portal.azure.com/#view/Storage", /console/],
  ]) {
    assert.throws(() => parseBucket(given), need);
  }
  const sas = ["--fallback", "https://a.blob.core.windows.net/media?sv=1&sig=hush", "--access", "public"];
  const cwd = emptyFolder();
  await expect(cli("init", "staging", ...buckets, ...sas), 0, /Fill in.*READONLY_BUCKET_URL/s, { cwd });
  assert.match(readFileSync(`${cwd}/wrangler.toml`, "utf8"), /^secrets.required = .*"READONLY_BUCKET_URL"/m);
  assert.doesNotMatch(readFileSync(`${cwd}/wrangler.toml`, "utf8"), /hush|^READONLY_BUCKET_URL/m);
  await expect(cli("--version"), 0, /^\d+\.\d+\.\d+\n$/);
});

test("init refuses bad input, and never publishes a private bucket unasked", async () => {
  const cwd = emptyFolder();
  for (const [args, text] of [
    [[], /the job is missing/],
    [["constructor", ...buckets], /write staging, website, previews, migration/],
    [["staging", "--mian", "x"], /--mian/],
    [["staging", ...buckets, "--main", "s3://name"], /--main: add the bucket's region/],
    [["staging", ...buckets, "--main", "https://id:hush@a.example.com"], /--main:/],
    [["staging", ...buckets, "--fallback", 'https://b.example.com/"\nx = "'], /--fallback:/],
    [["staging", ...buckets, "--domain", 'a"b.com'], /--domain:/],
    [["staging", ...buckets, "--private"], /--access is missing/],
    [["staging", ...buckets, "--fallback", "r2://media"], /--access is missing/],
    [["staging", ...buckets, "--main", "https://b.example.com/"], /must be different/],
    [["staging", ...buckets, "--main", "http://127.0.0.1:99999"], /--main:/],
    [["tenants", ...buckets], /--domain is missing/],
    ...[
      ["photo.jpg", /one file/],
      ["https://b.example.com/a/IMG_1.HEIC", /one file/],
      ["https://b.example.com/report.docx", /one file/],
      ["https://b.example.com/a?AWSAccessKeyId=id&Expires=1&Signature=hush", /one file/],
      ["https://supabase.com/dashboard/project/abc/storage/buckets/media", /console/],
      ["f004.backblazeb2.com", /add the bucket's name, as in https:..f004.backblazeb2.com.file.NAME/],
      ["fsn1.your-objectstorage.com", /add the bucket's name/],
      ["https://b.example.com/a/*/b", /no wildcard/],
    ].map(([given, said]) => [["staging", ...buckets, "--fallback", given], said]),
    [["staging", ...buckets, "--main", "https://:hush@a.example.com"], /--main: leave out the password/],
  ]) {
    await expect(cli("init", ...args), 2, text, { cwd });
  }
  assert.deepEqual(readdirSync(cwd), []);
  await expect(cli("init", "staging", ...buckets, "--access", "signed"), 0, /CLIENT_KEYS.*wrangler deploy/s, { cwd });
  assert.match(readFileSync(`${cwd}/.dev.vars`, "utf8"), /^CLIENT_KEYS=.*"access": ?"read"/m);
});

const tomlOf = (...args) => succeed(cli("init", ...args, "--print"), { cwd: emptyFolder() });
const ROUTE = 'routes = ["media.example.com/*"]';
const CUSTOM_DOMAIN = 'routes = [{ pattern = "media.example.com", custom_domain = true }]';

test("init writes a route for a live host, and a custom domain for a new one", async () => {
  const common = [...buckets, "--domain", "media.example.com", "--access", "public"];
  for (const [args, line] of [
    [["migration"], ROUTE],
    [["tiers"], ROUTE],
    [["staging"], CUSTOM_DOMAIN],
    [["website"], CUSTOM_DOMAIN],
    [["staging", "--live"], ROUTE],
    [["migration", "--new-host"], CUSTOM_DOMAIN],
    [["previews", "--new-host"], 'routes = ["*.media.example.com/*"]'],
  ]) {
    assert.ok((await tomlOf(...args, ...common)).includes(line), args.join(" "));
  }
  const advice = /must be proxied.*AAAA +media.example.com +100::.*wrangler deploy/s;
  await expect(cli("init", "migration", ...common), 0, advice, { cwd: emptyFolder() });

  const cwd = emptyFolder();
  await expect(cli("init", "tiers", ...common, "--live", "--new-host"), 2, /only one of --live and/, { cwd });
  await expect(cli("init", "staging", ...buckets, "--live"), 2, /--domain is missing/, { cwd });
  await expect(cli("init", "tiers", ...common, "--domain", "b.example.com"), 2, /--fallback: .*own address/, { cwd });
  assert.deepEqual(readdirSync(cwd), []);
});

test("init asks last whether the host is live, and takes the job's default without an answer", async () => {
  const urls = "https://a.example.com\nhttps://b.example.com\nmedia.example.com\n";
  for (const [input, line] of [
    [`migration\n${urls}public\n`, ROUTE],
    [`migration\n${urls}public\n\n`, ROUTE],
    [`migration\n${urls}public\nno\n`, CUSTOM_DOMAIN],
    [`staging\n${urls}no\n`, CUSTOM_DOMAIN],
    [`staging\n${urls}no\nYes\n`, ROUTE],
    // Public buckets leave the answer about access unread.
    [`staging\n${urls}no\npublic\n`, CUSTOM_DOMAIN],
  ]) {
    assert.ok((await succeed(cli("init", "--print"), { cwd: emptyFolder(), input })).includes(line), input);
  }
});

test("init binds each R2 bucket in its own jurisdiction", async () => {
  const dashboard = "https://dash.cloudflare.com/0123abcd/r2";
  const r2 = ["migration", "--access", "public", "--main", "r2://new", "--fallback", "r2://old"];
  async function bound(...args) {
    const bindings = (await tomlOf(...r2, ...args)).matchAll(/"(\w+)_R2", bucket_name = "(\w+)"(.*?) }/g);
    return [...bindings].map(([, name, bucket, rest]) => `${name} ${bucket}${rest.replace(", jurisdiction =", "")}`);
  }
  assert.deepEqual(await bound("--jurisdiction", "EU"), ['MAIN new "eu"', 'READONLY old "eu"']);
  assert.deepEqual(await bound("--main-jurisdiction", "eu"), ['MAIN new "eu"', "READONLY old"]);
  assert.deepEqual(await bound("--main", `${dashboard}/eu/buckets/old`), ['MAIN old "eu"', "READONLY old"]);
  assert.deepEqual(await bound("--jurisdiction", "eu", "--fallback", `${dashboard}/default/buckets/old`), [
    'MAIN new "eu"',
    "READONLY old",
  ]);
  assert.deepEqual(await bound("--way-back", "--fallback-jurisdiction", "fedramp"), [
    "MAIN new",
    'READONLY old "fedramp"',
    'OLD old "fedramp"',
  ]);
  const lookUps = /r2 bucket info new --jurisdiction eu\n.*r2 bucket info old\n/;
  await expect(cli("init", ...r2, "--main-jurisdiction", "eu"), 0, lookUps, { cwd: emptyFolder() });

  const cwd = emptyFolder();
  for (const [args, text] of [
    [["--jurisdiction", "europe"], /--jurisdiction: write a jurisdiction/],
    [["--jurisdiction", "eu", ...buckets], /--jurisdiction: .*r2:/],
    [["--main-jurisdiction", "eu", "--main", "https://a.example.com"], /--main-jurisdiction: .*r2:/],
    [["--main-jurisdiction", "eu", "--main", `${dashboard}/default/buckets/new`], /names the jurisdiction default/],
    [["--jurisdiction", "eu", "--main", "r2://old"], /must be different/],
    [["--main", `${dashboard}/default/buckets/old`], /must be different/],
  ]) {
    await expect(cli("init", ...r2, ...args), 2, text, { cwd });
  }
  assert.deepEqual(readdirSync(cwd), []);
});

test("init prints a way to keep the request's host that the installed wrangler has", async () => {
  const previews = cli("init", "previews", ...buckets, "--domain", "media.example.com", "--access", "public");
  for (const [version, flags] of [
    ["4.86.0", ["--host", "localhost:8787"]],
    ["4.173.1", ["--no-infer-origin-from-routes"]],
    ["5.0.0", ["--no-infer-origin-from-routes"]],
  ]) {
    const cwd = emptyFolder();
    mkdirSync(`${cwd}/node_modules/wrangler`, { recursive: true });
    writeFileSync(`${cwd}/node_modules/wrangler/package.json`, JSON.stringify({ version }));
    assert.deepEqual(printedFlags(await succeed(previews, { cwd }), "dev"), flags);
  }
});

test("init offers the team first for private buckets, and asks which folders are private", async () => {
  const cwd = emptyFolder();
  const answers = ["staging", "r2://staging", "r2://production", "", "team", "/invoices, exports/*"];
  const printed = await succeed(cli("init"), { cwd, input: answers.join("\n") });
  assert.match(printed, / team .*\n +signed .*\n +public [^]*Which folders are private[^]*\/\.fallback\/login/);
  assert.match(
    readFileSync(`${cwd}/wrangler.toml`, "utf8"),
    /^ACCESS = "team"\nPRIVATE_FOLDERS = "invoices\/, exports\/"$/m,
  );
  assert.match(readFileSync(`${cwd}/.dev.vars`, "utf8"), /^TEAM_PASSWORD='\w{48}'[^]*^CLIENT_KEYS=/m);
});
