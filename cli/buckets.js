// Turning whatever people copy to name a bucket into the URL that the Worker needs.
import { Complaint } from "./terminal.js";

/** The region cannot be told from the bucket's name, and a request that is signed for the wrong one fails. */
export class NeedsRegion extends Complaint {}

const NAME = "[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]";
const ROOT = "write the bucket's root, such as https://NAME.s3.REGION.amazonaws.com, s3://NAME, gs://NAME or r2://NAME";

/** R2 keeps the buckets of each jurisdiction apart, so one name can mean a different bucket in each. */
export const JURISDICTION = "default|[a-z]{2}|fedramp(?:-[a-z]+)?";

/** Hosts that serve many buckets, so that the path must name one. */
const ENDPOINT =
  /^(s3([.-](dualstack|fips|accelerate|external-1|[a-z]{2,4}-[a-z0-9-]+))*\.(amazonaws\.com(\.cn)?|backblazeb2\.com|wasabisys\.com|scw\.cloud)|storage\.googleapis\.com|[^.]+\.digitaloceanspaces\.com|[^.]+(\.([a-z]{2}|fedramp[^.]*))?\.r2\.cloudflarestorage\.com|[^.]+\.blob\.core\.windows\.net|[^.]+\.(your-objectstorage|linodeobjects|vultrobjects)\.com|t3\.storage\.dev|fly\.storage\.tigris\.dev)$/;
const CONSOLE =
  /(^|\.)(console\.|dash\.cloudflare\.com|portal\.azure\.com|cloud\.digitalocean\.com|secure\.backblaze\.com|supabase\.com$)/;
const FILE =
  /\/[^/]*\.(jpe?g|png|gif|webp|avif|heic|tiff?|bmp|svg|ico|pdf|docx?|xlsx?|pptx?|csv|xml|mp[34]|m4[av]|wav|ogg|m3u8|webm|mkv|mov|zip|gz|css|js|json|txt|html?|php|woff2?)$/i;
/** A file's bare name reads as a host. None of these is a top-level domain. */
const FILE_AS_HOST = /\.(jpe?g|png|gif|webp|avif|heic|svg|pdf|mp[34]|txt|html?)$/;
/** Parameters that sign a link to one file. */
const LINK = ["X-Amz-Signature", "X-Goog-Signature", "AWSAccessKeyId", "GoogleAccessId"];

/**
 * @param {string} name
 * @param {string | null | undefined} region
 * @param {string} folder
 */
function amazon(name, region, folder) {
  if (!region) throw new NeedsRegion(`add the bucket's region, as in --region us-east-1, or ${ROOT}`);
  // The certificate covers one label only.
  const root = name.includes(".") ? `s3.${region}.amazonaws.com/${name}` : `${name}.s3.${region}.amazonaws.com`;
  return `https://${root}/${folder.replace(/^\//, "")}`;
}

/**
 * Names and consoles' addresses, as URLs.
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
      (own, name) => amazon(name, query.get("region") ?? region ?? own, query.get("prefix") ?? ""),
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
 * `url` has no credentials. `isSecret` says that the given one had, so that it must not be written to a file.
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
  if (!/^https?:\/\/[^\s"\\]+$/i.test(text) || !URL.canParse(text)) throw new Complaint(ROOT);
  const { origin, hostname, pathname, username, password, search, searchParams } = new URL(text);
  const path = pathname.replace(/\/+$/, "");
  if (CONSOLE.test(hostname)) throw new Complaint(`that is a page of the provider's console; ${ROOT}`);
  if (LINK.some((name) => searchParams.has(name)) || FILE.test(path) || FILE_AS_HOST.test(hostname)) {
    throw new Complaint("that is the address of one file; leave off its key, so that the bucket's root remains");
  }
  if (path.includes("*")) throw new Complaint("a bucket's URL takes no wildcard; end it with the folder");
  if (["", "/file"].includes(path) && /^f\d+\.backblazeb2\.com$/.test(hostname)) {
    throw new Complaint(`that is the provider's endpoint; add the bucket's name, as in ${origin}/file/NAME`);
  } else if (!path && ENDPOINT.test(hostname)) {
    throw new Complaint(`that is the provider's endpoint; add the bucket's name, as in ${origin}/NAME`);
  }
  return { url: origin + path, isSecret: Boolean(username || password || search) };
}
