/**
 * Whether two environments have equal variables and the very same bindings.
 * @param {any} a
 * @param {any} b
 * @returns {boolean}
 */
export function haveSameSettings(a, b) {
  const names = Object.keys(a);
  const isSame = (/** @type {string} */ name) =>
    a[name] === b[name] || (isData(a[name]) && isData(b[name]) && haveSameSettings(a[name], b[name]));
  return names.length === Object.keys(b).length && names.every((name) => name in b && isSame(name));
}

/** @param {unknown} value */
function isData(value) {
  return Array.isArray(value) || (value instanceof Object && Object.getPrototypeOf(value) === Object.prototype);
}
