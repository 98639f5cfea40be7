/** Several digests of one run of bytes, computed by the runtime. */
export class Digests {
  #all;

  /** @param {string[]} algorithms */
  constructor(algorithms) {
    this.#all = algorithms.map((algorithm) => {
      const stream = new crypto.DigestStream(algorithm);
      return { stream, writer: stream.getWriter() };
    });
  }

  /** @param {Uint8Array} bytes */
  async add(bytes) {
    for (const { writer } of this.#all) await writer.write(bytes);
  }

  /** In base64. */
  end() {
    const digests = this.#all.map(async ({ stream, writer }) => {
      await writer.close();
      return btoa(String.fromCharCode(...new Uint8Array(await stream.digest)));
    });
    return Promise.all(digests);
  }
}
