// The command line of `dev`.
import { isIP } from "node:net";
import { parseArgs } from "node:util";
import { UserError } from "../terminal.js";

/** @typedef {ReturnType<typeof parseOptions>} Options */

const text = /** @type {const} */ ({ type: "string" });
const texts = /** @type {const} */ ({ type: "string", multiple: true });
const OPTIONS = /** @type {const} */ ({
  dir: text,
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
  for (const [name, value] of Object.entries(values)) if (value === "") throw new UserError(`--${name} is empty`);
  if (values.listen && !values["client-key"]) {
    throw new UserError("--listen opens the port to other machines, so it needs --client-key ID:SECRET");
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
    sources,
    dir: values.dir ?? "./media",
    bucket: values.bucket,
    port,
    listen: values.listen,
    clientKey: clientKey ? { id: clientKey[0], secret: clientKey[1] } : undefined,
    cacheBytes: parseSize(values["cache-size"] ?? "1GB"),
    profile: values.profile,
    region: values.region,
    endpoint: endpoint && new URL(endpoint).href.replace(/\/+$/, ""),
    headers: Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value])),
    variables: Object.fromEntries(
      (values.var ?? []).map((pair) => split(pair, /^(\w+)=(.*)$/s, "--var takes NAME=value")),
    ),
    keeps: Boolean(values.keep),
  };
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
