// The sources' files that have been read, kept on disk within a size limit. The least recently read go first.
import { createHash, randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { Transform } from "node:stream";
import { finished } from "node:stream/promises";
import { unlessAbsent } from "./folder/errors.js";
import { readJson } from "./folder/store.js";

/**
 * @typedef {import("node:http").IncomingHttpHeaders} Headers
 * @typedef {{ status: number, headers: Headers, validatedAt: number, file: string }} Entry `file` has the bytes, and is never rewritten.
 */

/** A trim goes down to this share of the limit, so that it is seldom needed. */
const LOW_WATER = 0.8;
const HOUR = 3_600_000;

export class DiskCache {
  #folder;
  #limit;
  #reader;
  /** It is unknown until the first trim. */
  #used = Infinity;
  #trimming = Promise.resolve();

  /**
   * @param {string} folder
   * @param {number} limit In bytes.
   * @param {string} reader Whose entries these are. Another password may get other files.
   */
  constructor(folder, limit, reader) {
    this.#reader = reader;
    this.#folder = folder;
    this.#limit = limit;
  }

  async isEmpty() {
    return !(await fs.readdir(this.#folder).catch(unlessAbsent))?.length;
  }

  /**
   * Returns the entry with an open handle to its bytes, which the caller closes.
   * @param {string} url
   */
  async open(url) {
    /** @type {Entry | undefined} */
    const entry = await readJson(this.#recordOf(url));
    const handle = entry && (await fs.open(path.join(this.#folder, path.basename(entry.file))).catch(unlessAbsent));
    if (!entry || !handle) return undefined;
    // The record's date says when the file was last read.
    await fs.utimes(this.#recordOf(url), new Date(), new Date()).catch(() => {});
    return { entry, handle };
  }

  /**
   * @param {string} url
   * @param {Entry} entry
   */
  async update(url, entry) {
    const draft = path.join(this.#folder, `${randomUUID()}.tmp`);
    await fs.writeFile(draft, JSON.stringify(entry));
    await fs.rename(draft, this.#recordOf(url));
  }

  /** @param {string} url */
  async remove(url) {
    const entry = await readJson(this.#recordOf(url));
    if (!entry) return;
    await fs.rm(this.#recordOf(url), { force: true });
    await fs.rm(path.join(this.#folder, path.basename(entry.file)), { force: true });
  }

  /**
   * A stream that passes a whole body on, and stores it if it ends well. Its last chunk waits for that, so that a file which
   * has been served is on disk. A failure of the disk only loses the entry.
   * @param {string} url
   * @param {Pick<Entry, "status" | "headers">} head
   */
  async storing(url, { status, headers }) {
    await fs.mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const name = `${path.basename(this.#recordOf(url), ".json")}.${randomUUID()}`;
    const draft = path.join(this.#folder, `${name}.tmp`);
    const file = createWriteStream(draft).on("error", () => {});
    let size = 0;
    /** @type {Buffer | undefined} */
    let held;
    const keep = async () => {
      await finished(file.end());
      await this.remove(url);
      await fs.rename(draft, path.join(this.#folder, name));
      await this.update(url, { status, headers, validatedAt: Date.now(), file: name });
      this.#used += size;
      await this.trim();
    };
    const length = Number(headers["content-length"]);
    const stream = new Transform({
      transform: (chunk, _, done) => {
        size += chunk.length;
        if (size > this.#limit) file.destroy();
        if (size === length) held = chunk;
        const next = () => done(null, size === length ? undefined : chunk);
        if (file.destroyed) next();
        else file.write(chunk, next);
      },
      flush: (done) =>
        void keep()
          .catch(() => {})
          .then(() => done(null, held)),
    });
    return stream.on("close", () =>
      fs
        .rm(draft, { force: true })
        .catch(() => {})
        .finally(() => file.destroy()),
    );
  }

  trim() {
    return (this.#trimming = this.#trimming
      .then(() => (this.#used > this.#limit ? this.#evict() : undefined))
      .catch(() => {}));
  }

  async #evict() {
    const files = [];
    for (const name of (await fs.readdir(this.#folder).catch(unlessAbsent)) ?? []) {
      const file = path.join(this.#folder, name);
      const stats = name.endsWith(".json") ? undefined : await fs.stat(file).catch(unlessAbsent);
      const record =
        stats && (await fs.stat(path.join(this.#folder, `${name.split(".")[0]}.json`)).catch(unlessAbsent));
      if (stats && !name.endsWith(".tmp")) files.push({ name, size: stats.size, readAt: (record ?? stats).mtimeMs });
      else if (stats && stats.mtimeMs < Date.now() - HOUR) await fs.rm(file, { force: true });
    }
    this.#used = files.reduce((sum, { size }) => sum + size, 0);
    if (this.#used <= this.#limit) return;
    for (const { name, size } of files.sort((a, b) => a.readAt - b.readAt)) {
      if (this.#used <= this.#limit * LOW_WATER) break;
      for (const part of [`${name.split(".")[0]}.json`, name])
        await fs.rm(path.join(this.#folder, part), { force: true });
      this.#used -= size;
    }
  }

  /** @param {string} url */
  #recordOf(url) {
    return path.join(this.#folder, `${createHash("sha256").update(`${this.#reader} ${url}`).digest("hex")}.json`);
  }
}
