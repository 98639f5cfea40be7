// `link` makes one link for a folder. It signs the token itself, and does not call the Worker.
import { createHmac } from "node:crypto";
import { parseArgs } from "node:util";
import { parseAddress } from "./api.js";
import { parseSeconds } from "./durations.js";
import { findSecret } from "./secrets.js";
import { UserError, print } from "./terminal.js";

/** @typedef {{ id: string, secret: string, access: string, prefix?: string, buckets?: string | string[] }} ClientKey */

const text = /** @type {const} */ ({ type: "string" });
const options = { prefix: text, expires: text, "client-key": text, bucket: text };

/** @param {string[]} args */
export async function link(args) {
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (positionals.length !== 1) throw new UserError("give the URL of one file or folder");
  for (const [name, value] of Object.entries(values)) if (value === "") throw new UserError(`--${name} is empty`);
  const { origin, hostname, pathname: given } = parseAddress(positionals[0]);
  // `/videos/42` is probably a folder. Taken for a file, it would open all of `videos/`.
  const pathname = values.prefix === undefined && /\/[^/.]+$/.test(given) ? `${given}/` : given;
  const key = decodePath(pathname.slice(1));
  if (key.startsWith(".fallback/")) throw new UserError("give the file's plain URL, and not a link that has a token");
  const prefix = values.prefix === undefined ? folderOf(key) : asFolder(values.prefix, key);
  if (!prefix) throw new UserError("name a folder or a file in the URL, as in https://media.example.com/videos/1/");
  if (key && !key.startsWith(prefix)) throw new UserError("--prefix: the URL's file is not in that folder");

  const seconds = parseSeconds("--expires", values.expires ?? "1h");
  if (seconds === 0) throw new UserError("--expires: the link would have expired already");
  const { id, secret } = chooseClientKey(values["client-key"], prefix, values.bucket);
  const claims = { aud: hostname, prefix, exp: Math.floor(Date.now() / 1000) + seconds, bucket: values.bucket };
  const signed = [{ alg: "HS256", typ: "JWT", kid: id }, claims].map(encodePart).join(".");
  const signature = createHmac("sha256", secret).update(signed).digest("base64url");
  print(`${origin}/.fallback/token/${signed}.${signature}${pathname}`);
  print(
    `It reads every key that starts with ${JSON.stringify(prefix)}, until ${new Date(claims.exp * 1000).toISOString()}.`,
    process.stderr,
  );
  return 0;
}

/** @param {object} part */
const encodePart = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");

/** @param {string} path */
function decodePath(path) {
  try {
    return decodeURIComponent(path.replace(/%(?![0-9a-f]{2})/gi, "%25"));
  } catch {
    throw new UserError("the URL's path is not UTF-8");
  }
}

/**
 * A file at the root has no folder but the whole bucket, so its link covers only its own name.
 * @param {string} key
 */
const folderOf = (key) => key.slice(0, key.lastIndexOf("/") + 1) || key;

/**
 * Without its slash, `videos/1` would open `videos/10/` too.
 * @param {string} given
 * @param {string} key
 */
function asFolder(given, key) {
  const prefix = given.replace(/^\/+/, "");
  return prefix === "" || prefix === key || prefix.endsWith("/") ? prefix : `${prefix}/`;
}

/**
 * @param {string | undefined} id
 * @param {string} prefix
 * @param {string | undefined} bucket
 */
function chooseClientKey(id, prefix, bucket) {
  const named = readClientKeys().filter((key) => id === undefined || key.id === id);
  if (named.length === 0) throw new UserError("--client-key: CLIENT_KEYS has no client key with that id");
  /** @param {ClientKey} key */
  const covers = (key) =>
    prefix.startsWith(key.prefix?.replace(/^\/+/, "") ?? "") &&
    (!bucket || !key.buckets || `${key.buckets}`.split(/\s*,\s*/).includes(bucket));
  // A client key that is limited to some buckets may lack the default one, whose name is not known here.
  const chosen = named.find((key) => covers(key) && !key.buckets) ?? named.find(covers);
  if (!chosen) throw new UserError("that folder is outside the client key's own prefix or buckets");
  return chosen;
}

/** @returns {ClientKey[]} */
function readClientKeys() {
  const json = findSecret("CLIENT_KEYS");
  if (!json) throw new UserError("set CLIENT_KEYS as the Worker has it, or run this where init wrote its secrets");
  try {
    return [JSON.parse(json)].flat().map((key) => ({ ...key, id: `${key.id}`.trim(), secret: key.secret.trim() }));
  } catch {
    // The parser's message would quote the secret.
    throw new UserError('CLIENT_KEYS must be JSON, such as [{"id": "app", "secret": "…", "access": "read"}]');
  }
}
