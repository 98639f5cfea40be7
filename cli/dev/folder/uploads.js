// Multipart uploads into a folder. Each has a folder of its own, with `upload.json` and a file for each part.
import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { S3Error, unlessAbsent } from "./errors.js";
import { isKeptAside, readJson } from "./store.js";

/**
 * @typedef {import("./store.js").FolderStore} FolderStore
 * @typedef {{ number: number, etag: string, size: number, modified: Date, file: string }} Part
 */

const SMALLEST_PART = 5 << 20;
const PART_NAME = /^(\d+)-([0-9a-f]{32})$/;

export class Upload {
  /**
   * @param {FolderStore} store
   * @param {string} id
   * @param {{ key: string, headers: Record<string, string>, tags: string, started: string }} details
   */
  constructor(store, id, details) {
    this.store = store;
    this.id = id;
    this.details = details;
    this.folder = store.ownPath("uploads", id);
  }

  /**
   * @param {FolderStore} store
   * @param {string} key
   * @param {{ headers: Record<string, string>, tags: string }} description
   */
  static async begin(store, key, description) {
    // A key that cannot be stored is refused before its parts are sent.
    if (!isKeptAside(key)) await store.paths.locate(key);
    const upload = new Upload(store, randomUUID(), { key, ...description, started: new Date().toISOString() });
    await fs.mkdir(upload.folder, { recursive: true });
    await fs.writeFile(path.join(upload.folder, "upload.json"), JSON.stringify(upload.details));
    return upload;
  }

  /**
   * @param {FolderStore} store
   * @param {string} id
   */
  static async find(store, id) {
    const details = /^[0-9a-f-]{36}$/.test(id) && (await readJson(store.ownPath("uploads", id, "upload.json")));
    return details ? new Upload(store, id, details) : undefined;
  }

  /** @param {FolderStore} store */
  static async all(store) {
    const ids = (await fs.readdir(store.ownPath("uploads")).catch(unlessAbsent)) ?? [];
    return (await Promise.all(ids.map((id) => Upload.find(store, id)))).filter((upload) => upload !== undefined);
  }

  /**
   * @param {number} number
   * @param {import("./store.js").Staged} staged
   */
  async addPart(number, staged) {
    const name = `${number}-${staged.md5.toString("hex")}`;
    await fs.rename(staged.file, path.join(this.folder, name));
    const replaced = (await fs.readdir(this.folder)).filter(
      (other) => other.startsWith(`${number}-`) && other !== name,
    );
    for (const other of replaced) await fs.rm(path.join(this.folder, other), { force: true });
  }

  /** @returns {Promise<Part[]>} */
  async parts() {
    const parts = [];
    for (const name of await fs.readdir(this.folder)) {
      const [, number, md5] = PART_NAME.exec(name) ?? [];
      if (!md5) continue;
      const file = path.join(this.folder, name);
      const { size, mtime } = await fs.stat(file);
      parts.push({ number: Number(number), etag: `"${md5}"`, size, modified: mtime, file });
    }
    return parts.sort((a, b) => a.number - b.number);
  }

  /**
   * Returns the object's ETag.
   * @param {{ number: number, md5: string }[]} listed
   * @param {import("./store.js").Condition} condition
   */
  async complete(listed, condition) {
    const held = new Map((await this.parts()).map((part) => [`${part.number} ${part.etag}`, part]));
    const parts = listed.map(({ number, md5 }) => held.get(`${number} "${md5}"`)).filter((part) => part !== undefined);
    if (parts.length === 0 || parts.length < listed.length) throw new S3Error(400, "InvalidPart");
    if (parts.some((part, index) => index > 0 && part.number <= parts[index - 1].number))
      throw new S3Error(400, "InvalidPartOrder");
    if (parts.slice(0, -1).some((part) => part.size < SMALLEST_PART)) throw new S3Error(400, "EntityTooSmall");
    async function* joined() {
      for (const part of parts) yield* createReadStream(part.file);
    }
    const digests = Buffer.from(listed.map(({ md5 }) => md5).join(""), "hex");
    const etag = `"${createHash("md5").update(digests).digest("hex")}-${parts.length}"`;
    const { key, headers, tags } = this.details;
    await this.store.commit(key, await this.store.stage(joined()), { etag, headers, tags }, condition);
    await this.abort();
    return etag;
  }

  async abort() {
    await fs.rm(this.folder, { recursive: true, force: true });
  }
}
