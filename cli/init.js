// `init`: a wrangler.toml from flags, or from questions.
import { existsSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { Questions } from "./questions.js";
import { hasPrivateBucket, jobs, recipe } from "./recipes.js";
import { Complaint, print } from "./terminal.js";

/** @typedef {import("./questions.js").Kind} Kind */

/**
 * @param {string[]} words
 * @returns {Kind}
 */
const oneOf = (words) => ({
  parse: (text) => words.find((word) => word === text.toLowerCase()),
  fix: `write ${words.slice(0, -1).join(", ")} or ${words.at(-1)}`,
});

/** @type {Kind} */
const bucket = {
  parse: (text) =>
    !URL.canParse(text)
      ? undefined
      : /^(r2:\/\/[a-z0-9-]{3,63}|https?:\/\/[^\s/?#@"\\]+(?:\/[^\s?#"\\]*?)??)\/*$/.exec(text)?.[1],
  fix: "write the bucket's root, such as https://NAME.s3.REGION.amazonaws.com, or r2://NAME",
};

/** @type {Kind} */
const host = {
  parse: (text) => /^(?:https?:\/\/)?([a-z0-9-]+(?:\.[a-z0-9-]+)+)\/?$/.exec(text.toLowerCase())?.[1],
  fix: "write a host name, such as media.example.com",
};

/** @type {Kind} */
const yesOrNo = { parse: (text) => /^(?:y(?:es)?|no?)$/.exec(text.toLowerCase())?.[0], fix: "write yes or no" };

/** @param {string[]} args */
export async function init(args) {
  const existing = ["wrangler.toml", "wrangler.json", "wrangler.jsonc"].find(existsSync);
  if (existing) throw new Complaint(`${existing} exists, and is left as it is. Run this in another folder`);
  const questions = new Questions();
  const written = recipe(await gather(args, questions).finally(() => questions.close()));
  writeFileSync("wrangler.toml", written.toml, { flag: "wx" });
  print(nextSteps(written));
  return 0;
}

/** @param {ReturnType<typeof recipe>} written */
function nextSteps({ secrets, queue, devFlags, hasR2 }) {
  /** @type {Record<string, string>} */
  const hints = {
    CLIENT_KEYS: '   # [{"id": "app", "secret": "…", "access": "read"}]',
    ADMIN_TOKEN: "   # any long random text; it opens /.fallback/",
  };
  const commands = [
    ...(queue ? [`queues create ${queue}`] : []),
    ...secrets.map((name) => `secret put ${name}${hints[name] ?? ""}`),
    "deploy",
  ];
  const r2 = hasR2 ? "\nThere, an r2:// bucket is an empty local one. To deploy, the real one must exist.\n" : "";
  return `Wrote wrangler.toml. To try it here, put any secrets as NAME=value lines in .dev.vars, keep that file out of git, and:

  npx wrangler dev${devFlags}
${r2}
To deploy it, secrets first, so that the domain never meets a Worker without them:

${commands.map((command) => `  npx wrangler ${command}`).join("\n")}
  npx bucket-fallback check URL   # with ADMIN_TOKEN in the environment

Every setting is in node_modules/bucket-fallback/docs/configuration.md.`;
}

/**
 * @param {string[]} args
 * @param {Questions} questions
 */
async function gather(args, questions) {
  const text = /** @type {const} */ ({ type: "string" });
  const options = /** @type {const} */ ({
    main: text,
    fallback: text,
    domain: text,
    access: text,
    private: { type: "boolean" },
  });
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (positionals.length > 1) throw new Complaint("init takes one job, and flags. See --help");
  // With flags, it may be a script, so only what has no default is asked for.
  const asksAll = Object.keys(values).length === 0;

  const menu = Object.entries(jobs).map(([name, { summary }]) => `  ${name.padEnd(10)} ${summary}\n`);
  const job = await questions.settle("the job", positionals[0], oneOf(Object.keys(jobs)), `${menu.join("")}Which job?`);
  const [mainRole, fallbackRole] = jobs[job].roles.map((role) => `${role} (https://… or r2://NAME):`);
  const main = await questions.settle("--main", values.main, bucket, mainRole);
  const fallback = await questions.settle("--fallback", values.fallback, bucket, fallbackRole);
  if (main === fallback) throw new Complaint("main and the fallback must be different buckets");
  /** @type {import("./recipes.js").Answers} */
  const answers = { job, main, fallback, private: values.private };
  if (job === "tenants") {
    answers.domain = await questions.settle(
      "--domain",
      values.domain,
      host,
      "The domain whose subdomains are the tenants:",
    );
  } else if (asksAll || values.domain !== undefined) {
    const optional = { ...host, parse: (/** @type {string} */ text) => text && host.parse(text) };
    answers.domain = await questions.settle(
      "--domain",
      values.domain,
      optional,
      "The media domain (empty for workers.dev):",
    );
  }
  if (asksAll && job !== "migration" && [main, fallback].some((url) => url.startsWith("http"))) {
    answers.private =
      (await questions.settle("--private", undefined, yesOrNo, "Does reading the buckets need a key? (yes/no)"))[0] ===
      "y";
  }
  if (hasPrivateBucket(answers) || values.access !== undefined) {
    const question = "May anyone read them through the Worker (public), or only signed links (signed)?";
    answers.access = await questions.settle("--access", values.access, oneOf(["public", "signed"]), question);
  }
  return answers;
}
