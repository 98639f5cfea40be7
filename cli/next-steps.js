// What `init` prints once it has written its files: how to try the Worker, and how to deploy it.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { DEFAULT_FILE, FILE_VARIABLE, generatedFiles, readVariables } from "./secrets.js";
import { GENERATED } from "./secrets-file.js";

/**
 * @typedef {import("./recipes.js").Recipe} Recipe
 *
 * @typedef {object} Files
 * @property {string} folder Where both files are.
 * @property {string | undefined} config The configuration's name, if wrangler must be told it.
 * @property {string} secrets The secrets file's name.
 */

/**
 * @param {Recipe} recipe
 * @param {Files} files
 */
export function nextSteps(recipe, files) {
  const paragraphs = [
    describeFiles(recipe, files),
    files.folder !== "." && commandList("Run the commands below in their folder:", [`cd ${files.folder}`]),
    ...howToTry(recipe, files),
    recipe.dnsAdvice,
    howToDeploy(recipe, files),
    environmentWarning(recipe, files),
    recipe.notes.trim(),
    "Every setting is in node_modules/bucket-fallback/docs/configuration.md.",
  ];
  return paragraphs.filter(Boolean).join("\n\n");
}

/**
 * @param {string} introduction
 * @param {string[]} lines
 */
const commandList = (introduction, lines) => `${introduction}\n\n${lines.map((line) => `  ${line}`).join("\n")}`;

/** @param {Files} files */
const configFlag = ({ config }) => (config ? ` --config ${config}` : "");

/**
 * @param {Recipe} recipe
 * @param {Files} files
 */
function describeFiles({ secrets }, files) {
  const config = path.join(files.folder, files.config ?? "wrangler.toml");
  const secretsFile = path.join(files.folder, files.secrets);
  const generated = secrets.filter((name) => GENERATED.includes(name)).join(" and ");
  const written = `Wrote ${config}. Generated ${generated} into ${secretsFile}, which .gitignore lists.`;
  const toFillIn = secrets.filter((name) => !GENERATED.includes(name));
  if (toFillIn.length === 0) return written;
  return commandList(
    `${written}\nFill in the secrets below in that file. The first deploy fails if one is missing.`,
    toFillIn,
  );
}

/** The installed wrangler's version as a number that can be compared: 4.86 is 4086. */
function wranglerVersion() {
  const manifest = "node_modules/wrangler/package.json";
  if (!existsSync(manifest)) return undefined;
  const [major, minor] = JSON.parse(readFileSync(manifest, "utf8")).version.split(".").map(Number);
  return major * 1000 + minor;
}

/**
 * @param {Recipe} recipe
 * @param {Files} files
 */
function howToTry({ r2Buckets, needsRealHost }, files) {
  const version = wranglerVersion();
  const envFile = files.secrets === DEFAULT_FILE ? "" : ` --env-file ${files.secrets}`;
  // An older wrangler cannot keep each request's host, so it must be told the one address that clients will use.
  const canKeepHost = version !== undefined && version >= 4173;
  const hostFlag = canKeepHost ? " --no-infer-origin-from-routes" : " --host localhost:8787";
  // On Node 20, npm picks wrangler 4.86, whose local R2 runs out of files during a migration of large objects.
  const isOld = version ? version < 4100 : parseInt(process.versions.node) < 22;
  return [
    commandList("To try it here:", [`npx wrangler dev${configFlag(files)}${envFile}${needsRealHost ? hostFlag : ""}`]),
    needsRealHost &&
      !canKeepHost &&
      "A signed request must then use http://localhost:8787. For another address or port, change --host to match it.",
    r2Buckets.length > 0 && "Under wrangler dev, each r2:// bucket is replaced by an empty local bucket.",
    isOld &&
      commandList(
        `Wrangler 4.86, the last for Node 20, warns that "secrets" is experimental, which is harmless. It can also hang in a
local migration with "Too many open files". Use Node 22 or later, or install Node 22 in this folder:`,
        ["npm install --save-dev node@22 wrangler@latest"],
      ),
  ];
}

/**
 * @param {Recipe} recipe
 * @param {Files} files
 */
function howToDeploy({ secrets, r2Buckets, queue, address }, files) {
  // Wrangler loads .env unless it is given another file, and then prefers those values to the secrets file's.
  const projectVariables = [".env", ".env.local"].map((name) => readVariables(path.join(files.folder, name)));
  const isShadowed = projectVariables.some((variables) => secrets.some((name) => variables.has(name)));
  const envFile = isShadowed ? ` --env-file ${files.secrets}` : "";
  const fileVariable = generatedFiles(files.folder).length > 1 ? `${FILE_VARIABLE}=${files.secrets} ` : "";
  const caution =
    r2Buckets.length > 0 ? " (stop if an R2 bucket is not found, because the deploy would create an empty one)" : "";
  return commandList(`To deploy it with its secrets${caution}:`, [
    ...r2Buckets.map((bucket) => `npx wrangler r2 bucket info ${bucket}`),
    ...(queue ? [`npx wrangler queues create ${queue}`] : []),
    `npx wrangler deploy${configFlag(files)}${envFile} --secrets-file ${files.secrets}`,
    `${fileVariable}npx bucket-fallback check ${address ?? "URL"} --key KEY   # the key of a real file`,
    `${fileVariable}npx bucket-fallback selftest ${address ?? "URL"}`,
  ]);
}

/**
 * @param {Recipe} recipe
 * @param {Files} files
 */
function environmentWarning({ secrets }, files) {
  const exported = secrets.filter((name) => process.env[name] !== undefined);
  if (exported.length === 0) return "";
  return `Your environment sets ${exported.join(" and ")}, which can override ${files.secrets} in these commands. Unset it first.`;
}
