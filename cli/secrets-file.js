// Creates the file that holds a new Worker's secrets, for `wrangler dev` and for the first deploy.
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, lstatSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { DEFAULT_FILE, HEADING } from "./secrets.js";

/** The secrets that `init` generates. The user fills in all others. */
export const GENERATED = ["TEAM_PASSWORD", "CLIENT_KEYS", "ADMIN_TOKEN"];

/** @type {Record<string, string>} */
const DESCRIPTIONS = {
  OLD_ACCESS_KEY_ID: "A second credential for the old bucket, which may write.",
  COLD_ACCESS_KEY_ID: "A second credential for the cold bucket, which may write.",
  READONLY_BUCKET_URL: "The whole URL, with its password or token. Write a $ as %24, or the deploy may expand it.",
  READONLY_HEADERS: 'Such as {"Authorization": "…"}. Write a $ as \\u0024, or the deploy may expand it.',
  CLIENT_KEYS:
    "Your application signs with this client key: id is its access key ID, and secret its secret access key.",
  TEAM_PASSWORD: "Share this with your team, who sign in at /.fallback/login. Changing it signs everybody out.",
  ADMIN_TOKEN: "The password of /.fallback/. The commands of bucket-fallback read it from here.",
};

/**
 * Writes a new secrets file beside the configuration, makes git ignore it, and returns its name.
 * @param {string} config
 * @param {import("./recipes.js").Recipe} recipe
 */
export function createSecretsFile(config, recipe) {
  const folder = path.dirname(config);
  const name = unusedName(config);
  ignoreInGit(folder, name);
  writeFileSync(path.join(folder, name), contents(path.basename(config), recipe), { flag: "wx", mode: 0o600 });
  return name;
}

/**
 * A second configuration never gets `.dev.vars`, because the project's own Worker would load it. The names have no
 * third dot, because wrangler takes `.dev.vars.NAME` for the secrets of the environment NAME.
 * @param {string} config
 */
function unusedName(config) {
  const folder = path.dirname(config);
  const stem = path.basename(config, ".toml");
  const preferred = stem === "wrangler" ? DEFAULT_FILE : `${DEFAULT_FILE}-${stem}`;
  let name = preferred;
  for (let number = 2; isTaken(folder, name); number++) name = `${preferred}-${number}`;
  return name;
}

/**
 * A file that git tracks is taken even if it has been deleted, because .gitignore does not apply to it.
 * @param {string} folder
 * @param {string} name
 */
function isTaken(folder, name) {
  if (lstatSync(path.join(folder, name), { throwIfNoEntry: false })) return true;
  return spawnSync("git", ["ls-files", "--error-unmatch", "--", name], { cwd: folder, stdio: "ignore" }).status === 0;
}

/**
 * @param {string} folder
 * @param {string} name
 */
function ignoreInGit(folder, name) {
  const file = path.join(folder, ".gitignore");
  const text = existsSync(file) ? readFileSync(file, "utf8") : "";
  // The last rule that matches a file wins, so a later exception may have undone an earlier rule.
  const lastRule = text.split(/\r?\n/).findLast((line) => line === name || line.startsWith("!"));
  if (lastRule === name) return;
  const separator = text === "" || text.endsWith("\n") ? "" : "\n";
  appendFileSync(file, `${separator}${name}\n`);
}

/**
 * @param {string} config
 * @param {import("./recipes.js").Recipe} recipe
 */
function contents(config, { secrets, clientKeyAccess }) {
  const randomSecret = () => randomBytes(24).toString("hex");
  /** @type {Record<string, string>} */
  const values = {
    CLIENT_KEYS: JSON.stringify([{ id: "app", secret: randomSecret(), access: clientKeyAccess }]),
    TEAM_PASSWORD: randomSecret(),
    ADMIN_TOKEN: randomSecret(),
  };
  /** @param {string} name */
  function entry(name) {
    const description = DESCRIPTIONS[name] ? `\n# ${DESCRIPTIONS[name]}\n` : "";
    // Wrangler would upload an empty value. For a line that is commented out, it reports a missing secret.
    return description + (GENERATED.includes(name) ? `${name}='${values[name]}'` : `# ${name}=''`);
  }
  const toFillIn = secrets.filter((name) => !GENERATED.includes(name));
  const instruction = toFillIn.length > 0 ? "\n# Fill in each value, and remove the # before its name.\n" : "";
  return `${HEADING}${config}
# Keep the line above, and keep this file out of git. The deploy uploads every name in it.
# If you add a name, add it to secrets.required in ${config} too, or wrangler dev will ignore it.
${instruction}${secrets.map(entry).join("\n")}
`;
}
