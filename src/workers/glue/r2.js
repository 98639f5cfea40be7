// R2 bindings. Arguments and results cross to wasm as JSON.

/** @param {R2Object | null} object */
function describe(object) {
  if (!object) return null;
  // Not writeHttpMetadata(), which throws on a value that cannot stand in a header.
  const { cacheExpiry, ...stored } = object.httpMetadata ?? {};
  const headers = Object.entries({ ...stored, expires: cacheExpiry?.toUTCString() })
    .filter(([, value]) => value)
    .map(([name, value]) => [name.replace(/[A-Z]/g, "-$&"), value]);
  const metadata = Object.entries(object.customMetadata ?? {}).map(([name, value]) => [`x-amz-meta-${name}`, value]);
  const { offset, length } = /** @type {{ offset?: number, length?: number }} */ (object.range ?? {});
  return {
    size: object.size,
    etag: object.httpEtag,
    uploaded: object.uploaded.getTime(),
    headers: [...headers, ...metadata],
    range: length === undefined ? null : [offset ?? 0, length],
  };
}

/** @type {Record<string, (bucket: R2Bucket, exchange: import("./exchange.js").Exchange, ...rest: any[]) => Promise<unknown>>} */
const operations = {
  head: async (bucket, _exchange, key) => describe(await bucket.head(key)),

  async get(bucket, exchange, key, /** @type {R2GetOptions} */ options) {
    const object = await bucket.get(key, options);
    exchange.body = object?.body ?? null;
    return describe(object);
  },
};

/**
 * @param {import("./exchange.js").Exchange} exchange
 * @param {Record<string, R2Bucket>} env
 * @param {string} binding
 * @param {string} operation
 * @param {string} parameters
 * @param {number} timeout
 */
export function callR2(exchange, env, binding, operation, parameters, timeout) {
  return exchange.within(timeout, async () =>
    JSON.stringify((await operations[operation](env[binding], exchange, ...JSON.parse(parameters))) ?? null),
  );
}
