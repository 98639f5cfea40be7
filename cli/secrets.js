// Finds a secret in the environment, or in the secrets file of the current folder.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import { UserError } from "./terminal.js";

/** The file that `wrangler dev` reads unless it is given another. */
export const DEFAULT_FILE = ".dev.vars";

/** The environment variable that names the file, for a folder that has several. */
export const FILE_VARIABLE = "BUCKET_FALLBACK_SECRETS";

/** `init` starts each secrets file with this text and the configuration's name, to tell it from a project's own file. */
export const HEADING = "# bucket-fallback: the secrets of ";

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)[ \t]*=[ \t]*(?:'([^']*)'|"([^"]*)"[ \t]*(?:#.*)?$|([^#\r\n]*))/gm;

/**
 * The `NAME=value` lines of a file, or none if it is absent. Node has a parser of its own only from 20.12.
 * @param {string} file
 * @returns {Map<string, string>}
 */
export function readVariables(file) {
  const matches = [...readText(file).matchAll(ASSIGNMENT)];
  return new Map(matches.map(([, name, single, double, bare]) => [name, single ?? double ?? bare.trim()]));
}

/** @param {string} file */
function readText(file) {
  return statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file, "utf8") : "";
}

/**
 * The configuration that a secrets file belongs to, if `init` wrote the file.
 * @param {string} file
 */
function configOf(file) {
  const [firstLine] = readText(file).trimStart().split("\n");
  return firstLine.startsWith(HEADING) ? firstLine.slice(HEADING.length).trim() : undefined;
}

/**
 * The names of the secrets files that `init` wrote in a folder.
 * @param {string} folder
 */
export function generatedFiles(folder) {
  const names = readdirSync(folder).filter((name) => name.startsWith(DEFAULT_FILE));
  return names.filter((name) => configOf(path.join(folder, name))).sort();
}

/**
 * The files that may hold the Worker's secrets. A file that `init` did not write may be another application's, so its
 * secrets are used only for a Worker on this machine, and only where there is no generated file.
 * @param {"local" | "remote"} worker
 */
function candidateFiles(worker) {
  const chosen = process.env[FILE_VARIABLE];
  if (chosen && !existsSync(chosen)) throw new UserError(`${FILE_VARIABLE}: ${chosen} does not exist`);
  if (chosen) return [chosen];
  const generated = generatedFiles(".");
  return generated.length > 0 || worker === "remote" ? generated : [DEFAULT_FILE];
}

/**
 * A secret from the environment, or else from the secrets file. An empty value counts as unset.
 * It throws a `UserError` if the files of several Workers disagree, so that no Worker is sent another's secret.
 * @param {string} name
 * @param {"local" | "remote"} [worker] Where the Worker runs that is to be sent the secret.
 * @returns {string | undefined}
 */
export function findSecret(name, worker = "local") {
  const exported = process.env[name]?.trim();
  if (exported) return exported;
  const files = candidateFiles(worker);
  const values = new Set(files.map((file) => readVariables(file).get(name)?.trim()).filter(Boolean));
  if (values.size > 1) {
    throw new UserError(`several files here have ${name}: set ${FILE_VARIABLE} to ${files.join(" or ")}`);
  }
  return [...values][0];
}

/** Once a configuration has `secrets.required`, `wrangler dev` drops every other secret, and does not say so. */
export function undeclaredSecretWarnings() {
  return candidateFiles("local").flatMap((file) => {
    const config = configOf(file);
    const settings = config ? readText(path.join(path.dirname(file), config)).replace(/^\s*#.*/gm, "") : "";
    if (!/\brequired\s*=/.test(settings)) return [];
    const mentioned = new Set(settings.match(/\w+/g));
    const undeclared = [...readVariables(file).keys()].filter((name) => !mentioned.has(name));
    return undeclared.map(
      (name) => `wrangler dev ignores ${name} in ${file}. Add it to secrets.required in ${config}.`,
    );
  });
}
