// The command line of `dev`.
import { isIP } from "node:net";
import { parseArgs } from "node:util";
import { UserError } from "../terminal.js";

/**
 * @typedef {ReturnType<typeof parseOptions>} Options
 *
 * @typedef {object} S3Bucket
 * @property {string | undefined} name Only the default bucket may lack one.
 * @property {string} dir
 * @property {string[]} sources
 * @property {string} prefix It starts the Worker's names for the folder and the sources, as in `EXPORTS_MAIN`.
 */

const NAMED = /^([\w.-]+)=(.*)$/s;

const text = /** @type {const} */ ({ type: "string" });
const texts = /** @type {const} */ ({ type: "string", multiple: true });
const OPTIONS = /** @type {const} */ ({
  dir: texts,
  bucket: text,
  port: text,
  listen: text,
  "client-key": text,
  "cache-size": text,
  profile: text,
  region: text,
  "endpoint-url": text,
  header: texts,
  var: texts,
  keep: { type: "boolean" },
});

/** @param {string[]} args */
export function parseOptions(args) {
  // `--listen` alone means every interface.
  const isAddress = (/** @type {string | undefined} */ next = "") => isIP(next) !== 0 || next === "localhost";
  const spelt = args.map((arg, index) =>
    arg === "--listen" && !isAddress(args[index + 1]) ? "--listen=0.0.0.0" : arg,
  );
  const { values, positionals: sources } = parseArgs({ args: spelt, options: OPTIONS, allowPositionals: true });
  if (sources.length === 0)
    throw new UserError("name a source, such as s3://NAME, https://www.example.com/uploads or a folder");
  for (const [name, value] of Object.entries(values))
    if ([value].flat().includes("")) throw new UserError(`--${name} is empty`);
  if (values.listen && !values["client-key"]) {
    throw new UserError("--listen opens the port to other machines, so it needs --client-key ID:SECRET");
  }
  if (sources.some((source) => NAMED.test(source)) && values.var?.some((pair) => pair.startsWith("ROUTES="))) {
    throw new UserError(
      "several buckets need ROUTES for themselves; to fence off a folder, use --var PRIVATE_FOLDERS=…",
    );
  }
  const port = Number(values.port ?? 8787);
  if (!/^\d+$/.test(values.port ?? "0") || port > 65_535) throw new UserError("--port takes a number up to 65535");
  const endpoint =
    values["endpoint-url"] ?? (process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL || undefined);
  if (endpoint && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint))) {
    throw new UserError("--endpoint-url takes a URL that starts with https:// or http://");
  }
  const clientKey =
    values["client-key"] && split(values["client-key"], /^([^:]+):(.+)$/s, "--client-key takes ID:SECRET");
  const headers = (values.header ?? []).map((header) =>
    split(header, /^([\w-]+):\s*([ -~]*)$/, '--header takes "Name: value"'),
  );
  return {
    buckets: parseBuckets(sources, values.dir ?? [], values.bucket),
    port,
    listen: values.listen,
    clientKey: clientKey ? { id: clientKey[0], secret: clientKey[1] } : undefined,
    cacheBytes: parseSize(values["cache-size"] ?? "1GB"),
    profile: values.profile,
    region: values.region,
    endpoint: endpoint && new URL(endpoint).href.replace(/\/+$/, ""),
    headers: Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value])),
    variables: parseVariables(values.var ?? []),
    keeps: Boolean(values.keep),
  };
}

/** @param {string[]} pairs */
function parseVariables(pairs) {
  const entries = pairs.map((pair) => split(pair, /^(\w+)=(.*)$/s, "--var takes NAME=value"));
  // Otherwise the last would silently open what the first has fenced off.
  if (entries.filter(([name]) => name === "PRIVATE_FOLDERS").length > 1)
    throw new UserError("give --var PRIVATE_FOLDERS once, with commas between the folders");
  return Object.fromEntries(entries);
}

/**
 * Groups the sources by the S3 bucket that they are for. The default bucket comes first.
 * @param {string[]} sources Each may start with `NAME=`.
 * @param {string[]} dirs So may each of these.
 * @param {string | undefined} givenName The value of --bucket.
 * @returns {S3Bucket[]}
 */
function parseBuckets(sources, dirs, givenName) {
  const defaultName =
    givenName ?? (sources.every((source) => NAMED.test(source)) ? NAMED.exec(sources[0])?.[1] : undefined);
  /** @param {string} text */
  function parse(text) {
    const [, name = defaultName, value = text] = NAMED.exec(text) ?? [];
    if (value === "") throw new UserError(`write a source or a folder after ${name}=`);
    return { name, value };
  }
  const parsedSources = sources.map(parse);
  const names = [...new Set([defaultName, ...parsedSources.map(({ name }) => name)])];
  const folders = new Map(
    dirs
      .filter((dir) => NAMED.test(dir))
      .map(parse)
      .map(({ name, value }) => [name, value]),
  );
  const unknown = [...folders.keys()].find((name) => !names.includes(name));
  if (unknown) throw new UserError(`--dir ${unknown}=… needs a source for that bucket, as in ${unknown}=s3://NAME`);
  // If every bucket is named, each folder has its bucket's name, so that the order of the sources cannot swap them.
  const areAllNamed = !givenName && defaultName !== undefined;
  const base = dirs.findLast((dir) => !NAMED.test(dir)) ?? "./media";
  return names.map((name, index) => {
    const own = parsedSources.filter((source) => source.name === name).map(({ value }) => value);
    if (own.length === 0) throw new UserError(`name a source for the bucket ${name}`);
    const dir = folders.get(name) ?? (index === 0 && !areAllNamed ? base : `${base.replace(/[/\\]+$/, "")}-${name}`);
    return { name, dir, sources: own, prefix: index === 0 ? "" : `${name?.toUpperCase().replace(/\W/g, "_")}_` };
  });
}

/**
 * @param {string} given
 * @param {RegExp} pattern It has two groups.
 * @param {string} complaint It must not repeat the text, which may be a secret.
 * @returns {[string, string]}
 */
function split(given, pattern, complaint) {
  const [, first, second] = pattern.exec(given) ?? [];
  if (first === undefined) throw new UserError(complaint);
  return [first, second];
}

/** @param {string} given */
function parseSize(given) {
  if (given === "0") return 0;
  const [count, unit] = split(
    given,
    /^(\d+(?:\.\d+)?) ?([KMG])i?B?$/i,
    "--cache-size takes a size such as 500MB or 2GB, or 0",
  );
  return Number(count) * 1024 ** ("KMG".indexOf(unit.toUpperCase()) + 1);
}
