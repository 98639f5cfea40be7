// Turns each source on the command line into a fallback of the Worker, and finds out at the start whether it can be read.
import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import path from "node:path";
import { NeedsRegion, parseBucket } from "../buckets.js";
import { UserError } from "../terminal.js";
import { AwsLogin, LoginError } from "./aws.js";
import { FolderStore } from "./folder/store.js";
import { textsOf } from "./folder/xml.js";
import { send, withDocument } from "./remote.js";

/**
 * @typedef {import("./remote.js").Read} Read
 * @typedef {import("./options.js").Options} Options
 *
 * @typedef {object} Source
 * @property {string} [name] The Worker's name for it. `openSources` sets this and the next two.
 * @property {boolean} [isLast]
 * @property {boolean} [followsRedirects]
 * @property {string} label How it is shown. It holds no password.
 * @property {string} url The Worker's `X_BUCKET_URL`.
 * @property {string} [prefix]
 * @property {string} [bucket] The bucket's own name.
 * @property {FolderStore} [store] It is set for a folder.
 * @property {boolean} [isSigned]
 * @property {(read: Read, timeout?: number) => Promise<import("./remote.js").Answer>} [send] It is set for any other.
 *
 * @typedef {{ options: Options, regions: Record<string, string>, hasCache: boolean, warn: (text: string) => void }} Setting
 */

/** The Worker reaches the folders under this name, which no DNS answers for. */
export const FOLDERS = "http://folders.invalid";

const FIRST_REGION = "us-east-1";
const START_TIMEOUT_MS = 4000;
const START_HEADERS = { "user-agent": "bucket-fallback", pragma: "no-cache" };
const AMAZON = /^https:\/\/(?:(.+)\.)?s3[.-]([a-z0-9-]+)\.amazonaws\.com(\/.*)?$/;

/**
 * @param {import("./options.js").S3Bucket} bucket
 * @param {Setting} setting
 */
export function openSources({ sources, prefix }, setting) {
  const { variables } = setting.options;
  const open = async (/** @type {string} */ given, /** @type {number} */ index) => {
    const name = `${prefix}READONLY${index === 0 ? "" : index + 1}`;
    const followsRedirects = `${name}_FOLLOW_REDIRECTS` in variables;
    return {
      ...(await openSource(given, name, setting)),
      name,
      isLast: index === sources.length - 1,
      followsRedirects,
    };
  };
  return Promise.all(sources.map(open));
}

/**
 * @param {string} given
 * @param {string} name The Worker's name for the bucket.
 * @param {Setting} setting
 * @returns {Promise<Source>}
 */
async function openSource(given, name, setting) {
  const { options } = setting;
  if (!given.includes("://") && statSync(given, { throwIfNoEntry: false })?.isDirectory()) {
    const store = await FolderStore.open(given);
    // A copy records its source's address, so each folder must have one of its own.
    const hash = createHash("sha256").update(store.paths.root).digest("hex").slice(0, 16);
    return { label: given, url: `${FOLDERS}/${hash}`, store };
  } else if (/^[.~/]/.test(given) || path.isAbsolute(given)) {
    throw new UserError(`the folder ${given} does not exist`);
  }
  // In this form, the folder is written as it is, without percent-encoding.
  const [, named, folder = ""] = /^s3:\/\/([a-z0-9][a-z0-9._-]+)(?:\/(.*?)\/?\*?)?$/i.exec(given) ?? [];
  if (named) return openBucket({ bucket: named, prefix: folder }, name, setting);
  const isR2 = /^r2:|dash\.cloudflare\.com/i.test(given);
  if (isR2 && !options.endpoint) {
    throw new UserError(
      "a laptop reaches an R2 bucket by its S3 API, so add --endpoint-url https://ACCOUNT.r2.cloudflarestorage.com",
    );
  }
  const { url, isSecret } = parseBucket(given, FIRST_REGION);
  const [, inHost, region, rest = ""] = AMAZON.exec(url) ?? [];
  const [first, ...others] = isR2 ? [url.slice("r2://".length)] : rest.split("/").slice(1);
  const bucket = inHost ?? first;
  const isNamed = isR2 || needsRegion(given) || /console\.aws\./.test(given);
  if (bucket && (isNamed || options.profile)) {
    const prefix = decodeFolder((inHost ? [first ?? "", ...others] : others).join("/"));
    return openBucket({ bucket, prefix, region: needsRegion(given) ? undefined : region }, name, setting);
  }
  const whole = isSecret ? (given.includes("://") ? given : `${new URL(url).protocol}//${given}`).trim() : url;
  return openAddress(
    { label: url, url: whole, bucket: bucket ?? /^https:\/\/storage\.googleapis\.com\/([^/]+)/.exec(url)?.[1] },
    setting,
  );
}

/** @param {string} given */
function needsRegion(given) {
  try {
    return !parseBucket(given, undefined);
  } catch (error) {
    return error instanceof NeedsRegion;
  }
}

/** `parseBucket` has percent-encoded the folder, but has left any percent sign of its own. */
const decodeFolder = (/** @type {string} */ folder) =>
  folder.replace(/(%[89A-F][0-9A-F]|%[2-7][0-9A-F])+/g, decodeURIComponent);

/**
 * A website, or a bucket by its URL.
 * @param {Source} source
 * @param {Setting} setting
 * @returns {Promise<Source>}
 */
async function openAddress(source, { options, warn }) {
  // A profile signs for a bucket's URL only if the user has said that this server speaks S3.
  const isSigned = Boolean(options.endpoint && source.label.startsWith(options.endpoint));
  const login = new AwsLogin(options);
  /** @type {Source["send"]} */
  const sendRead = (read, timeout) => {
    const whole = { ...read, headers: { ...read.headers, ...options.headers } };
    return isSigned ? login.send(whole, options.region ?? FIRST_REGION, timeout) : send(whole, timeout);
  };
  const probe = new URL(source.url);
  probe.pathname = `${probe.pathname.replace(/\/$/, "")}/bucket-fallback-check-start.jpg`;
  const answer = await sendRead({ method: "GET", url: probe.href, headers: START_HEADERS }, START_TIMEOUT_MS).catch(
    (error) => warnOfOutage(source.label, error, warn),
  );
  answer?.body.resume();
  if (answer?.status === 401)
    throw new UserError(`${source.label} asks for a password; give it with --header "Authorization: …"`);
  if (answer?.status === 403) {
    warn(
      `${source.label} answers 403 for a file that it lacks; if it is private, use s3://NAME with --profile, or --header`,
    );
  }
  return { ...source, isSigned, send: sendRead };
}

/**
 * @param {{ bucket: string, prefix: string, region?: string }} named
 * @param {string} name
 * @param {Setting} setting
 * @returns {Promise<Source>}
 */
async function openBucket({ bucket, prefix, ...named }, name, { options, regions, hasCache, warn }) {
  const label = `s3://${[bucket, prefix].filter(Boolean).join("/")}`;
  if (options.endpoint && new RegExp(`^http://(127.0.0.1|localhost):${options.port}$`).test(options.endpoint)) {
    throw new UserError(
      "the source's endpoint is this command's own address; do not export your application's .env here",
    );
  }
  const known = `${options.endpoint ?? "aws"} ${bucket}`;
  let region =
    options.region ??
    regions[known] ??
    named.region ??
    process.env.AWS_REGION ??
    process.env.AWS_DEFAULT_REGION ??
    FIRST_REGION;
  /** @type {AwsLogin | undefined} */
  let login = new AwsLogin(options);
  const root = () => (options.endpoint ? `${options.endpoint}/${bucket}` : parseBucket(`s3://${bucket}`, region).url);
  /** @type {NonNullable<Source["send"]>} */
  const sendRead = (read, timeout) => {
    const whole = { ...read, headers: { ...read.headers, ...options.headers } };
    return login ? login.send(whole, region, timeout) : send(whole, timeout);
  };
  const list = async () => {
    const query = `list-type=2&max-keys=1&prefix=${encodeURIComponent(prefix && `${prefix}/`)}`;
    return withDocument(
      await sendRead({ method: "GET", url: `${root()}/?${query}`, headers: START_HEADERS }, START_TIMEOUT_MS),
    );
  };

  /** @type {LoginError | undefined} */
  let lackOfLogin;
  try {
    let { text, answer } = await list().catch((error) => {
      if (!(error instanceof LoginError && error.kind === "absent")) throw error;
      // The bucket may be public.
      [lackOfLogin, login] = [error, undefined];
      return list();
    });
    const stated = `${answer.headers["x-amz-bucket-region"] ?? textsOf(text, "Region")[0] ?? region}`;
    if (answer.status !== 200 && stated !== region && /^[\w-]+$/.test(stated)) {
      if (options.region) throw new UserError(`${label} is in ${stated}, so leave out --region ${options.region}`);
      region = stated;
      ({ text, answer } = await list());
    }
    const allowsDenial = `${name}_MISS_ON` in options.variables;
    if (answer.status === 404) throw new UserError(`the bucket of ${label} does not exist`);
    if (answer.status >= 300 && answer.status < 500 && !allowsDenial) {
      const code = textsOf(text, "Code")[0] ?? answer.status;
      throw (
        lackOfLogin ??
        new UserError(`${label} has denied access (${code}); your credentials need s3:ListBucket and s3:GetObject`)
      );
    }
    regions[known] = region;
  } catch (error) {
    if (error instanceof LoginError && error.kind === "expired" && hasCache) warn(error.message);
    else warnOfOutage(label, error, warn);
  }
  return { label, url: root(), prefix, bucket, isSigned: true, send: sendRead };
}

/**
 * The command starts without a network, because the files on disk are then all that there is.
 * @param {string} label
 * @param {unknown} error
 * @param {Setting["warn"]} warn
 * @returns {undefined}
 */
function warnOfOutage(label, error, warn) {
  if (error instanceof UserError) throw error;
  warn(describeOutage(label, error));
}

/**
 * @param {string} label
 * @param {unknown} error
 */
export function describeOutage(label, error) {
  const { code, message } = /** @type {NodeJS.ErrnoException} */ (error);
  return error instanceof UserError
    ? message
    : `${label} cannot be reached (${code ?? message}), so only the files on disk are served`;
}
