/** @typedef {{ add(bytes: Uint8Array): Promise<void>, end(): Promise<ArrayBuffer> }} Digest */

/** Several digests of one run of bytes, computed by the runtime. */
export class Digests {
  #algorithms;
  /** @type {Digest[] | undefined} */
  #started;

  /** @param {string[]} algorithms */
  constructor(algorithms) {
    this.#algorithms = algorithms;
  }

  /** @param {Uint8Array} bytes */
  async add(bytes) {
    for (const digest of this.#all()) await digest.add(bytes);
  }

  /** In base64. */
  async end() {
    const digests = await Promise.all(this.#all().map((digest) => digest.end()));
    return digests.map((digest) => btoa(String.fromCharCode(...new Uint8Array(digest))));
  }

  /** They start at their first use, so that a failure rejects a promise, and is not thrown at wasm. */
  #all() {
    return (this.#started ??= this.#algorithms.map(start));
  }
}

/**
 * @param {string} algorithm
 * @returns {Digest}
 */
function start(algorithm) {
  // The workerd of wrangler 4.86 knows the CRCs only by their lower-case names.
  const stream = new crypto.DigestStream(algorithm.toLowerCase());
  const writer = stream.getWriter();
  return { add: (bytes) => writer.write(bytes), end: () => writer.close().then(() => stream.digest) };
}
