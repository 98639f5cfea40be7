// `init` writes a wrangler.toml and its secrets file. It takes the settings from flags, or asks for them.
import { existsSync, writeFileSync } from "node:fs";
import path from "node:path";
import { parseArgs } from "node:util";
import { JURISDICTION, NeedsRegion, parseBucket } from "./buckets.js";
import { nextSteps } from "./next-steps.js";
import { Questions } from "./questions.js";
import { hasPrivateBucket, jobs, recipe } from "./recipes.js";
import { createSecretsFile } from "./secrets-file.js";
import { UserError, print } from "./terminal.js";

/** @typedef {import("./questions.js").Kind} Kind */

const ENTRY_POINT = "node_modules/bucket-fallback/build/index.js";

/**
 * @param {string[]} words
 * @returns {Kind}
 */
const oneOf = (words) => ({
  parse: (text) => words.find((word) => word === text.toLowerCase()),
  fix: `write ${words.slice(0, -1).join(", ")} or ${words.at(-1)}`,
});

/** @type {Kind} */
const anyText = {
  parse: (text) => text || undefined,
  fix: "write the bucket's root, such as https://NAME.s3.REGION.amazonaws.com",
};

/** @type {Kind} */
const regionName = {
  parse: (text) => /^[a-z]{2,4}(-[a-z]+)+-\d+$/.exec(text.toLowerCase())?.[0],
  fix: "write a region, such as us-east-1",
};

/** @type {Kind} */
const jurisdictionName = {
  parse: (text) => RegExp(`^(?:${JURISDICTION})$`).exec(text.toLowerCase())?.[0],
  fix: "write a jurisdiction, such as eu, fedramp or default",
};

/** @type {Kind} */
const host = {
  parse: (text) => /^(?:https?:\/\/)?([a-z0-9-]+(?:\.[a-z0-9-]+)+)\/?$/.exec(text.toLowerCase())?.[1],
  fix: "write a host name, such as media.example.com",
};

/** @type {Kind} */
const yesOrNo = { parse: (text) => /^(?:y(?:es)?|no?)$/.exec(text.toLowerCase())?.[0], fix: "write yes or no" };

/** @type {Kind} */
const folderList = {
  parse(text) {
    const names = text.split(",").map((name) => name.trim().replace(/^["']?\.?\/*|\/*\*?["']?$/g, ""));
    const folders = /^(no(ne)?)?$/i.test(text) ? [] : names.filter(Boolean);
    const isFolder = (/** @type {string} */ name) => !/[*{"[;\p{Cc}]|:\/\/|\/ | and |(^|\/)\.\.?(\/|$)/u.test(name);
    if (/^(all|y(es)?)$/i.test(text)) return undefined;
    const isValid = folders.every(isFolder) && (folders.length > 0 || /^\w*$/.test(text));
    return isValid ? folders.map((name) => `${name}/`).join(", ") : undefined;
  },
  fix: "write folders with commas between them, such as invoices/, exports/. If all are private, choose the access signed",
  atEndOfInput: "",
};

const text = /** @type {const} */ ({ type: "string" });
const flag = /** @type {const} */ ({ type: "boolean" });
const options = {
  main: text,
  fallback: text,
  region: text,
  jurisdiction: text,
  "main-jurisdiction": text,
  "fallback-jurisdiction": text,
  domain: text,
  live: flag,
  "new-host": flag,
  access: text,
  "private-folders": /** @type {const} */ ({ type: "string", multiple: true }),
  private: flag,
  "way-back": flag,
  uploads: flag,
  config: text,
  print: flag,
};

/** @param {string[]} args */
const parse = (args) => parseArgs({ args, options, allowPositionals: true });

/** @param {string[]} args */
export async function init(args) {
  const given = parse(args);
  const { config, print: onlyPrints } = given.values;
  if (config !== undefined && !/^[\w./-]+\.toml$/.test(config))
    throw new UserError("--config: write a name such as media.toml");
  const configPath = config ?? "wrangler.toml";
  const folder = path.dirname(configPath);
  if (!onlyPrints && !existsSync(folder)) throw new UserError(`--config: the folder ${folder} does not exist`);
  const questions = new Questions();
  const answers = await gather(given, questions).finally(() => questions.close());
  const written = recipe(answers, entryPointFrom(folder), namePrefixOf(configPath));
  const existing = (config ? [config] : ["wrangler.toml", "wrangler.json", "wrangler.jsonc"]).find(existsSync);
  if (onlyPrints || existing) print(written.toml);
  if (onlyPrints) return 0;
  if (existing) {
    throw new UserError(
      `${existing} exists, and is left as it is. The settings above are for a Worker of their own, beside your project's. ` +
        "To add them as a second file, run this again with --config media.toml",
    );
  }
  // The configuration comes last, because `init` cannot be run again once it exists.
  const secrets = createSecretsFile(configPath, written);
  writeFileSync(configPath, written.toml, { flag: "wx" });
  print(nextSteps(written, { folder, config: config && path.basename(config), secrets }));
  return 0;
}

/**
 * The start of the Worker's name. Two configurations in one folder must differ in it, or the second deploy would replace
 * the first Worker and its secrets.
 * @param {string} configPath
 */
function namePrefixOf(configPath) {
  const words =
    path
      .basename(configPath, ".toml")
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  return words.filter((word) => word !== "wrangler").join("-") || "media";
}

/**
 * Wrangler resolves the Worker's path from the configuration's folder, which may not be where the package is installed.
 * @param {string} folder
 */
function entryPointFrom(folder) {
  const isInstalledHereOnly = existsSync(ENTRY_POINT) && !existsSync(path.join(folder, ENTRY_POINT));
  return isInstalledHereOnly ? path.relative(folder, ENTRY_POINT).replaceAll(path.sep, "/") : ENTRY_POINT;
}

/**
 * Takes a bucket from its flag, or asks for it. At a terminal, the question is repeated until the answer is valid.
 * @param {Questions} questions
 * @param {"main" | "fallback"} name
 * @param {{ main?: string, fallback?: string, region?: string }} values
 * @param {string} role
 * @returns {Promise<ReturnType<typeof parseBucket>>}
 */
async function resolveBucket(questions, name, values, role) {
  const given = await questions.valueOrAsk(
    `--${name}`,
    values[name],
    anyText,
    `${role} (a URL, or s3://, gs:// or r2://NAME):`,
  );
  try {
    const region = values.region && (await questions.valueOrAsk("--region", values.region, regionName, ""));
    const bucket = parseBucket(given, region);
    if (bucket.isSecret && name === "main")
      throw new UserError("leave out the password or query; the main bucket's credential goes in the secrets file");
    return bucket;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    if (error instanceof NeedsRegion && values[name] === undefined) {
      return parseBucket(given, await questions.valueOrAsk("--region", undefined, regionName, "The bucket's region:"));
    }
    if (values[name] !== undefined || !process.stdin.isTTY) throw new UserError(`--${name}: ${error.message}`);
    print(`That cannot be used: ${error.message}.`);
    return resolveBucket(questions, name, values, role);
  }
}

/**
 * Returns the jurisdiction of an R2 bucket, or undefined for the default one. A jurisdiction in the bucket's own flag or
 * address overrides --jurisdiction.
 * @param {Questions} questions
 * @param {"main" | "fallback"} name
 * @param {ReturnType<typeof parse>["values"]} values
 * @param {ReturnType<typeof parseBucket>} bucket
 */
async function resolveJurisdiction(questions, name, values, bucket) {
  /** @param {"jurisdiction" | `${typeof name}-jurisdiction`} option */
  const valueOf = async (option) =>
    values[option] === undefined
      ? undefined
      : questions.valueOrAsk(`--${option}`, values[option], jurisdictionName, "");
  const shared = await valueOf("jurisdiction");
  const own = await valueOf(`${name}-jurisdiction`);
  if (!isR2(bucket)) {
    if (own) throw new UserError(`--${name}-jurisdiction: only a bucket that is given as r2://NAME has a jurisdiction`);
    return undefined;
  }
  if (own && bucket.jurisdiction && own !== bucket.jurisdiction) {
    throw new UserError(`--${name}-jurisdiction: the bucket's address names the jurisdiction ${bucket.jurisdiction}`);
  }
  const jurisdiction = own ?? bucket.jurisdiction ?? shared;
  return jurisdiction === "default" ? undefined : jurisdiction;
}

/** @param {{ url: string }} bucket */
const isR2 = ({ url }) => url.startsWith("r2://");

/**
 * @param {ReturnType<typeof parse>} given
 * @param {Questions} questions
 */
async function gather({ values, positionals }, questions) {
  if (positionals.length > 1) throw new UserError("init takes one job, and flags. See --help");
  if (values.live && values["new-host"]) throw new UserError("give only one of --live and --new-host");
  // A caller that gives flags may be a script, so `init` then asks only for the values that have no default.
  const asksAll = Object.keys(values).every((name) => name === "config" || name === "print");

  const menu = Object.entries(jobs).map(([name, { summary }]) => `  ${name.padEnd(10)} ${summary}\n`);
  const job = await questions.valueOrAsk(
    "the job",
    positionals[0],
    oneOf(Object.keys(jobs)),
    `${menu.join("")}Which job?`,
  );
  const main = await resolveBucket(questions, "main", values, jobs[job].roles[0]);
  const fallback = await resolveBucket(questions, "fallback", values, jobs[job].roles[1]);
  const mainJurisdiction = await resolveJurisdiction(questions, "main", values, main);
  const fallbackJurisdiction = await resolveJurisdiction(questions, "fallback", values, fallback);
  if (values.jurisdiction && !isR2(main) && !isR2(fallback)) {
    throw new UserError("--jurisdiction: only a bucket that is given as r2://NAME has a jurisdiction");
  }
  if (main.url === fallback.url && mainJurisdiction === fallbackJurisdiction) {
    throw new UserError("main and the fallback must be different buckets");
  }
  /** @type {import("./recipes.js").Answers} */
  const answers = {
    job,
    main: main.url,
    mainJurisdiction,
    fallback: fallback.url,
    fallbackJurisdiction,
    isSecret: fallback.isSecret,
    private: values.private,
    mirrors: values["way-back"] || values.uploads,
  };
  if (answers.mirrors && job !== "migration" && job !== "tiers") {
    throw new UserError("--way-back is for the job migration, and --uploads for tiers");
  } else if (answers.mirrors && fallback.isSecret) {
    throw new UserError("--fallback: a mirror must be an S3 or R2 bucket, so leave out the password or query");
  }
  if (jobs[job].subdomain) {
    const question = `The domain whose subdomains are the ${job}:`;
    answers.domain = await questions.valueOrAsk("--domain", values.domain, host, question);
  } else if (values.live || values["new-host"]) {
    answers.domain = await questions.valueOrAsk("--domain", values.domain, host, "The media domain:");
  } else if (asksAll || values.domain !== undefined) {
    const optional = { ...host, parse: (/** @type {string} */ text) => text && host.parse(text) };
    const question = "The media domain (empty for workers.dev):";
    answers.domain = await questions.valueOrAsk("--domain", values.domain, optional, question);
  }
  refuseOwnAddress(answers);
  if (asksAll && job !== "migration" && [main, fallback].some((bucket) => !isR2(bucket))) {
    const question = "Does reading the buckets need a credential? (yes/no)";
    const answer = await questions.valueOrAsk("--private", undefined, yesOrNo, question);
    answers.private = answer.startsWith("y");
  }
  if (hasPrivateBucket(answers) || values.access !== undefined) {
    const question = `  team       those who sign in with one shared password
  signed     only holders of a signed link
  public     anyone
Who may read the files through the Worker?`;
    const kind = oneOf(["team", "signed", "public"]);
    answers.access = await questions.valueOrAsk("--access", values.access, kind, question);
  }
  const isUsuallyLive = jobs[job].takesOverHost ?? false;
  if (asksAll && answers.domain && !jobs[job].subdomain) {
    // The questions from here on have defaults, so that a script that pipes in its answers may leave them out.
    answers.isLive = await questions.askYesOrNo(`Does ${answers.domain} have a DNS record already?`, isUsuallyLive);
  } else {
    answers.isLive = values.live || (isUsuallyLive && !values["new-host"]);
  }
  const asksFolders = values.access === undefined && answers.access !== undefined && answers.access !== "signed";
  const question = "Which folders are private, and need a signed link? (such as invoices/, exports/; empty for none)";
  if (asksFolders || values["private-folders"] !== undefined) {
    const given = values["private-folders"]?.join(",");
    answers.privateFolders = await questions.valueOrAsk("--private-folders", given, folderList, question);
  }
  return answers;
}

/**
 * The Worker refuses every request if a bucket is at its own host. On a live host, that would be an outage.
 * @param {import("./recipes.js").Answers} answers
 */
function refuseOwnAddress({ job, main, fallback, domain }) {
  if (jobs[job].subdomain) return;
  for (const [name, url] of Object.entries({ main, fallback })) {
    if (new URL(url).host === domain) {
      throw new UserError(
        `--${name}: ${domain} will be the Worker's own address; give the bucket's address at its provider`,
      );
    }
  }
}
