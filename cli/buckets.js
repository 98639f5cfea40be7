// Turns a bucket's name, URI or console address into the URL that the Worker needs.
import { UserError } from "./terminal.js";

/** The region cannot be told from the bucket's name, and a request that is signed for the wrong one fails. */
export class NeedsRegion extends UserError {}

const NAME = "[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]";
const ROOT_HINT =
  "write the bucket's root, such as https://NAME.s3.REGION.amazonaws.com, s3://NAME, gs://NAME or r2://NAME";

/** R2 keeps the buckets of each jurisdiction apart, so one name can mean a different bucket in each. */
export const JURISDICTION = "default|[a-z]{2}|fedramp(?:-[a-z]+)?";

/** These hosts serve many buckets, so the URL's path must name the bucket. */
const ENDPOINT =
  /^(s3([.-](dualstack|fips|accelerate|external-1|[a-z]{2,4}-[a-z0-9-]+))*\.(amazonaws\.com(\.cn)?|backblazeb2\.com|wasabisys\.com|scw\.cloud)|storage\.googleapis\.com|[^.]+\.digitaloceanspaces\.com|[^.]+(\.([a-z]{2}|fedramp[^.]*))?\.r2\.cloudflarestorage\.com|[^.]+\.blob\.core\.windows\.net|[^.]+\.(your-objectstorage|linodeobjects|vultrobjects)\.com|t3\.storage\.dev|fly\.storage\.tigris\.dev)$/;
const CONSOLE =
  /(^|\.)(console\.|dash\.cloudflare\.com|portal\.azure\.com|cloud\.digitalocean\.com|secure\.backblaze\.com|supabase\.com$)/;
const FILE =
  /\/[^/]*\.(jpe?g|png|gif|webp|avif|heic|tiff?|bmp|svg|ico|pdf|docx?|xlsx?|pptx?|csv|xml|mp[34]|m4[av]|wav|ogg|m3u8|webm|mkv|mov|zip|gz|css|js|json|txt|html?|php|woff2?)$/i;
/** A file name such as photo.jpg parses as a host name. These endings reveal it, as none is a top-level domain. */
const FILE_AS_HOST = /\.(jpe?g|png|gif|webp|avif|heic|svg|pdf|mp[34]|txt|html?)$/;
/** A URL with one of these parameters is a presigned link to one file. */
const SIGNATURE_PARAMETERS = ["X-Amz-Signature", "X-Goog-Signature", "AWSAccessKeyId", "GoogleAccessId"];

/**
 * @param {string} name
 * @param {string | null | undefined} region
 * @param {string} folder
 */
function amazon(name, region, folder) {
  if (!region) throw new NeedsRegion(`add the bucket's region, as in --region us-east-1, or ${ROOT_HINT}`);
  // AWS's wildcard certificate covers only one label, so a name with a dot needs a path-style URL.
  const root = name.includes(".") ? `s3.${region}.amazonaws.com/${name}` : `${name}.s3.${region}.amazonaws.com`;
  return `https://${root}/${folder.replace(/^\//, "")}`;
}

/**
 * Rewrites a URI such as s3://NAME, or the address of a provider's console, as the bucket's URL.
 * @param {string} text
 * @param {string | undefined} region
 * @returns {string}
 */
function rewrite(text, region) {
  const query = new URLSearchParams(/\?([^#]*)/.exec(text)?.[1]);
  /** @type {[string, (...parts: string[]) => string][]} */
  const forms = [
    [`(?:s3a?://|arn:aws:s3:::)(${NAME})(/.*?)?\\*?`, (name, folder = "") => amazon(name, region, folder)],
    [
      `https://(?:([a-z]{2}-[a-z0-9-]+)\\.|s3\\.|[\\w.-]+\\.)?console\\.aws\\.amazon\\.com/s3/buckets/(${NAME})([/?].*)?`,
      (hostRegion, name) => amazon(name, query.get("region") ?? region ?? hostRegion, query.get("prefix") ?? ""),
    ],
    [
      `(?:gs://|https://storage\\.cloud\\.google\\.com/|https://console\\.cloud\\.google\\.com/storage/browser/)(${NAME}(?:/[^?;]*)?)([?;].*)?`,
      (path) => `https://storage.googleapis.com/${path}`,
    ],
    ["r2://([a-z0-9-]{3,63})(/|/settings|/metrics)?", (name) => `r2://${name}`],
    [
      `https://dash\\.cloudflare\\.com/\\w+/r2/(${JURISDICTION})/buckets/([a-z0-9-]{3,63})(/|/settings|/metrics)?`,
      (jurisdiction, name) => `r2://${name}?jurisdiction=${jurisdiction}`,
    ],
    [
      "(?:abfss?|wasbs?)://([\\w-]+)@(\\w+)\\.(?:dfs|blob)\\.core\\.windows\\.net(/.*)?",
      (container, account, folder = "") => `https://${account}.blob.core.windows.net/${container}${folder}`,
    ],
    ["((?:localhost|127\\.0\\.0\\.1)(?:[:/].*)?)", (address) => `http://${address}`],
    ["([\\w-]+(?:\\.[\\w-]+)+(?:[:/].*)?)", (address) => rewrite(`https://${address}`, region)],
  ];
  for (const [pattern, write] of forms) {
    const parts = RegExp(`^${pattern}$`, "i").exec(text);
    if (parts) return write(...parts.slice(1));
  }
  return text;
}

/**
 * The returned `url` has no password or query. `isSecret` is true if the given URL had one, and so must be kept secret.
 * `jurisdiction` is set if the address of an R2 bucket named one.
 * @param {string} given
 * @param {string | undefined} region
 * @returns {{ url: string, isSecret: boolean, jurisdiction?: string }}
 */
export function parseBucket(given, region) {
  const text = rewrite(
    given
      .trim()
      .replace(/^["'<“]([^"]*)["'>”]$/, "$1")
      .replace(/\/\*$/, ""),
    region,
  );
  const r2 = RegExp(`^(r2://[a-z0-9-]{3,63})(?:\\?jurisdiction=(${JURISDICTION}))?$`).exec(text);
  if (r2) return { url: r2[1], isSecret: false, jurisdiction: r2[2] };
  if (!/^https?:\/\/[^\s"\\]+$/i.test(text) || !URL.canParse(text)) throw new UserError(ROOT_HINT);
  const { origin, hostname, pathname, username, password, search, searchParams } = new URL(text);
  const path = pathname.replace(/\/+$/, "");
  if (CONSOLE.test(hostname)) throw new UserError(`that is a page of the provider's console; ${ROOT_HINT}`);
  if (SIGNATURE_PARAMETERS.some((name) => searchParams.has(name)) || FILE.test(path) || FILE_AS_HOST.test(hostname)) {
    throw new UserError(
      "that is the address of one file; remove the file's key from the end, to get the bucket's root",
    );
  }
  if (path.includes("*")) throw new UserError("a bucket's URL takes no wildcard; end it with the folder");
  if (["", "/file"].includes(path) && /^f\d+\.backblazeb2\.com$/.test(hostname)) {
    throw new UserError(`that is the provider's endpoint; add the bucket's name, as in ${origin}/file/NAME`);
  } else if (!path && ENDPOINT.test(hostname)) {
    throw new UserError(`that is the provider's endpoint; add the bucket's name, as in ${origin}/NAME`);
  }
  return { url: origin + path, isSecret: Boolean(username || password || search) };
}
