// R2 bindings. A call and its result cross the wasm boundary as JSON.

const META = "x-amz-meta-";

/** @param {R2Object | null} object */
function describe(object) {
  if (!object) return null;
  // Not writeHttpMetadata(), which throws on a value that cannot stand in a header.
  const { cacheExpiry, ...stored } = object.httpMetadata ?? {};
  const headers = Object.entries({ ...stored, expires: cacheExpiry?.toUTCString() })
    .filter(([, value]) => value)
    .map(([name, value]) => [name.replace(/[A-Z]/g, "-$&"), value]);
  const metadata = Object.entries(object.customMetadata ?? {}).map(([name, value]) => [META + name, value]);
  const { offset, length } = /** @type {{ offset?: number, length?: number }} */ (object.range ?? {});
  return {
    key: object.key,
    size: object.size,
    etag: object.httpEtag,
    uploaded: object.uploaded.getTime(),
    headers: [...headers, ...metadata],
    range: length === undefined ? null : [offset ?? 0, length],
  };
}

/** @param {[string, string][]} pairs */
function optionsOf(pairs) {
  const headers = Object.fromEntries(pairs);
  // Else "0" would be read as the year 2000.
  const expiry = new Date(headers.expires?.endsWith("GMT") ? headers.expires : NaN);
  const metadata = pairs.filter(([name]) => name.startsWith(META));
  return {
    httpMetadata: {
      contentType: headers["content-type"],
      contentEncoding: headers["content-encoding"],
      contentDisposition: headers["content-disposition"],
      contentLanguage: headers["content-language"],
      cacheControl: headers["cache-control"],
      cacheExpiry: expiry.getTime() > 0 ? expiry : undefined,
    },
    customMetadata: Object.fromEntries(metadata.map(([name, value]) => [name.slice(META.length), value])),
    md5: headers["content-md5"]
      ? Uint8Array.from(atob(headers["content-md5"]), (byte) => byte.charCodeAt(0))
      : undefined,
    onlyIf: { etagMatches: headers["if-match"]?.replaceAll('"', ""), etagDoesNotMatch: headers["if-none-match"] },
  };
}

/** @type {Record<string, (bucket: R2Bucket, call: any, exchange: import("./exchange.js").Exchange) => Promise<unknown>>} */
const calls = {
  head: async (bucket, { key }) => describe(await bucket.head(key)),

  async get(bucket, { key, range }, exchange) {
    const object = await bucket.get(key, { range: range ?? undefined });
    exchange.body = object?.body ?? null;
    return describe(object);
  },

  async list(bucket, { prefix, delimiter, after, cursor, limit, with_metadata }) {
    const page = await bucket.list({
      prefix,
      limit,
      ...(with_metadata && { include: ["customMetadata"] }),
      delimiter: delimiter ?? undefined,
      ...(cursor ? { cursor } : { startAfter: after ?? undefined }),
    });
    return {
      objects: page.objects.map(describe),
      folders: page.delimitedPrefixes,
      cursor: page.truncated ? page.cursor : null,
    };
  },

  put: async (bucket, { key, headers }, exchange) =>
    (await bucket.put(key, await exchange.outgoing(), optionsOf(headers)))?.httpEtag,

  delete: (bucket, { keys }) => bucket.delete(keys),

  begin: async (bucket, { key, headers }) => (await bucket.createMultipartUpload(key, optionsOf(headers))).uploadId,

  put_part: async (bucket, { key, id, number }, exchange) =>
    (await bucket.resumeMultipartUpload(key, id).uploadPart(number, (await exchange.outgoing()) ?? "")).etag,

  async complete(bucket, { key, id, parts }) {
    const list = /** @type {[number, string][]} */ (parts).map(([partNumber, etag]) => ({ partNumber, etag }));
    return (await bucket.resumeMultipartUpload(key, id).complete(list)).httpEtag;
  },

  abort: (bucket, { key, id }) => bucket.resumeMultipartUpload(key, id).abort(),
};

/**
 * @param {import("./exchange.js").Exchange} exchange
 * @param {number} place
 * @param {number} timeout
 * @param {Record<string, R2Bucket>} env
 * @param {string} binding
 * @param {string} json
 */
export function callR2(exchange, place, timeout, env, binding, json) {
  const call = JSON.parse(json);
  return exchange.within(place, timeout, async () =>
    JSON.stringify((await calls[call.call](env[binding], call, exchange)) ?? null),
  );
}
