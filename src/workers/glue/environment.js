// Variables, and the bindings that take one call each.

/** @param {Record<string, unknown>} env */
export function describeEnvironment(env) {
  const isPlain = (/** @type {unknown} */ value) =>
    value !== Object(value) || Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  const bindings = Object.keys(env).filter((name) => !isPlain(env[name]));
  return JSON.stringify({
    variables: Object.fromEntries(Object.entries(env).filter(([, value]) => isPlain(value))),
    bindings,
    r2_bindings: bindings.filter((name) => "createMultipartUpload" in Object(env[name])),
  });
}

/**
 * @param {{ RATE_LIMITER: RateLimit }} env
 * @param {string} key
 */
export async function isOverLimit(env, key) {
  return !(await env.RATE_LIMITER.limit({ key })).success;
}

/**
 * @param {{ ANALYTICS: AnalyticsEngineDataset }} env
 * @param {string} point
 */
export function measure(env, point) {
  env.ANALYTICS.writeDataPoint(JSON.parse(point));
}
