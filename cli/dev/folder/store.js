// A folder as a bucket. An object is a file with its own name, and all else about it is in a record. See docs/formats.md.
import { createHash, randomUUID } from "node:crypto";
import { constants, createWriteStream, existsSync } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { UserError } from "../../terminal.js";
import { S3Error, unlessAbsent, Unstorable } from "./errors.js";
import { OWN_FOLDER, Paths } from "./paths.js";

const FORMAT = "1";
const OWN_SUBFOLDERS = ["aside", "records", "uploads", "tmp"];
const DAY = 86_400_000;

/**
 * @typedef {{ etag: string, headers: Record<string, string>, tags: string }} Description `tags` is a query string.
 * @typedef {Description & { size: number, modified: Date }} StoredObject
 * @typedef {{ file: string, md5: Buffer, size: number }} Staged Bytes that are not yet an object.
 * @typedef {{ absent?: boolean, etag?: string }} Condition
 */

/** @param {string} text */
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** A record describes a file only while this is unchanged, so an edit by hand shows at once. */
const stampOf = (/** @type {import("node:fs").Stats} */ { size, mtimeMs }) => `${size} ${Math.floor(mtimeMs)}`;

/** The Worker's own keys can be any mix of `a` and `a/b`, and a key that ends in a slash names no file. */
export const isKeptAside = (/** @type {string} */ key) => key.startsWith(`${OWN_FOLDER}/`) || key.endsWith("/");

export class FolderStore {
  /** The end of the latest change to the folder. Changes are brief, so they simply take turns. */
  #lastChange = Promise.resolve();
  /** @type {Map<string, string>} The key of each file in `aside/` that has been seen. */
  #asideKeys = new Map();

  /** @param {Paths} paths */
  constructor(paths) {
    this.paths = paths;
  }

  /**
   * Opens a folder without writing to it.
   * @param {string} folder
   */
  static async open(folder) {
    const root = await fs.realpath(folder);
    const format = await fs.readFile(path.join(root, OWN_FOLDER, "format"), "utf8").catch(unlessAbsent);
    if (format && format.trim() !== FORMAT) {
      throw new UserError(`${folder} was last used by a later release of bucket-fallback, so use that release`);
    }
    const [sample = ""] = format ? [OWN_FOLDER] : (await fs.readdir(root)).filter((name) => /[a-z]/.test(name));
    const ignoresCase = sample !== "" && existsSync(path.join(root, sample.toUpperCase()));
    return new FolderStore(new Paths(root, { ignoresCase }));
  }

  /** @param {string} folder */
  static async create(folder) {
    await fs.mkdir(folder, { recursive: true });
    const own = path.join(folder, OWN_FOLDER);
    await FolderStore.open(folder);
    await prepare(own);
    // A crash leaves its staged files behind. A recent one may be another running command's.
    for (const name of await fs.readdir(path.join(own, "tmp"))) {
      const file = path.join(own, "tmp", name);
      if ((await fs.stat(file)).mtimeMs < Date.now() - DAY) await fs.rm(file, { force: true });
    }
    return FolderStore.open(folder);
  }

  /** @param {string[]} names */
  ownPath(...names) {
    return path.join(this.paths.root, OWN_FOLDER, ...names);
  }

  /**
   * Returns the object with an open handle to its bytes, which the caller closes.
   * @param {string} key
   */
  async read(key) {
    return this.#inTurn(async () => {
      const file = await this.#existingFile(key);
      const handle =
        file && (await fs.open(file, constants.O_RDONLY | (constants.O_NOFOLLOW ?? 0)).catch(unlessAbsent));
      return handle ? { handle, object: await this.describe(key, await handle.stat()) } : undefined;
    });
  }

  /** @param {string} key */
  async find(key) {
    const file = await this.#existingFile(key);
    const stats = file && (await fs.stat(file).catch(unlessAbsent));
    return stats ? this.describe(key, stats) : undefined;
  }

  /**
   * A file that has no current record gets an ETag from its stamp, so that nothing has to read its bytes.
   * @param {string} key
   * @param {import("node:fs").Stats} stats
   * @returns {Promise<StoredObject>}
   */
  async describe(key, stats) {
    const record = await readJson(this.#recordOf(key));
    const stamp = stampOf(stats);
    const unrecorded = { etag: `"${sha256(`${stamp} ${stats.ino}`).slice(0, 32)}-1"`, headers: {}, tags: "" };
    const { etag, headers, tags } = record?.stamp === stamp ? record : unrecorded;
    return { etag, headers, tags, size: stats.size, modified: stats.mtime };
  }

  /** The keys of the objects that are not files of their own name. */
  async keysAside() {
    const keys = [];
    for (const name of (await fs.readdir(this.ownPath("aside")).catch(unlessAbsent)) ?? []) {
      const key = this.#asideKeys.get(name) ?? (await readJson(this.ownPath("records", `${name}.json`)))?.key;
      if (typeof key !== "string") continue;
      this.#asideKeys.set(name, key);
      keys.push(key);
    }
    return keys;
  }

  /**
   * Streams bytes into a temporary file. The caller commits or removes it.
   * @param {AsyncIterable<Buffer>} source
   * @returns {Promise<Staged>}
   */
  async stage(source) {
    // Somebody may have emptied the folder while the command runs.
    if (!OWN_SUBFOLDERS.every((name) => existsSync(this.ownPath(name)))) await prepare(this.ownPath());
    const file = this.ownPath("tmp", randomUUID());
    const hash = createHash("md5");
    let size = 0;
    async function* digesting() {
      for await (const chunk of source) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
    }
    try {
      await pipeline(digesting, createWriteStream(file));
    } catch (error) {
      await fs.rm(file, { force: true });
      throw error;
    }
    return { file, md5: hash.digest(), size };
  }

  /**
   * Makes staged bytes the key's object, by one rename.
   * @param {string} key
   * @param {Staged} staged
   * @param {Description} description
   * @param {Condition} condition
   */
  async commit(key, staged, description, condition) {
    const change = async () => {
      checkCondition(await this.find(key), condition);
      const file = await this.#makeRoom(key);
      const earlier = await readJson(this.#recordOf(key));
      await this.#writeRecord(key, stampOf(await fs.stat(staged.file)), description);
      await fs.rename(staged.file, file).catch(async (error) => {
        if (earlier) await this.#writeRecord(key, earlier.stamp, earlier);
        throw error;
      });
    };
    await this.#inTurn(change).finally(() => fs.rm(staged.file, { force: true }));
  }

  /**
   * @param {string} key
   * @param {string} tags
   */
  async setTags(key, tags) {
    await this.#inTurn(async () => {
      const file = await this.#existingFile(key);
      if (!file) throw new S3Error(404, "NoSuchKey");
      const stats = await fs.stat(file);
      await this.#writeRecord(key, stampOf(stats), { ...(await this.describe(key, stats)), tags });
    });
  }

  /**
   * @param {string} key
   * @param {Condition} condition
   */
  async remove(key, condition) {
    await this.#inTurn(async () => {
      checkCondition(await this.find(key), condition);
      const file = await this.#existingFile(key);
      if (!file) return;
      await fs.rm(file, { force: true });
      await fs.rm(this.#recordOf(key), { force: true });
      // An empty folder would stand in the way of a file of its name.
      let folder = isKeptAside(key) ? this.paths.root : path.dirname(file);
      while (folder !== this.paths.root && (await removeIfEmpty(folder))) folder = path.dirname(folder);
    });
  }

  /** @param {string} key */
  async #existingFile(key) {
    if (isKeptAside(key)) return [this.#asideFile(key)].find(existsSync);
    try {
      const { file, stats } = await this.paths.locate(key);
      return stats?.isFile() ? file : undefined;
    } catch (error) {
      if (!(error instanceof Unstorable)) throw error;
    }
  }

  /** @param {string} key */
  async #makeRoom(key) {
    if (isKeptAside(key)) return this.#asideFile(key);
    const { file, stats } = await this.paths.locate(key);
    if (stats?.isDirectory() && !(await removeIfEmpty(file))) throw new Unstorable(key, "a folder has that name");
    await fs.mkdir(path.dirname(file), { recursive: true }).catch((error) => {
      throw error.code === "ENAMETOOLONG" ? new Unstorable(key, "its path is too long") : error;
    });
    return file;
  }

  /**
   * @param {string} key
   * @param {string} stamp
   * @param {Description} description
   */
  async #writeRecord(key, stamp, { etag, headers, tags }) {
    const draft = this.ownPath("tmp", randomUUID());
    await fs.writeFile(draft, JSON.stringify({ key, stamp, etag, headers, tags }));
    await fs.rename(draft, this.#recordOf(key));
  }

  #recordOf = (/** @type {string} */ key) => this.ownPath("records", `${sha256(key)}.json`);
  #asideFile = (/** @type {string} */ key) => this.ownPath("aside", sha256(key));

  /**
   * A read takes a turn too, so that it never sees a new record beside the old file.
   * @template T
   * @param {() => Promise<T>} work
   */
  #inTurn(work) {
    const result = this.#lastChange.then(work);
    this.#lastChange = result.then(
      () => {},
      () => {},
    );
    return result;
  }
}

/** @param {string} own */
async function prepare(own) {
  for (const file of ["", ".gitignore", "format", ...OWN_SUBFOLDERS].map((name) => path.join(own, name))) {
    if ((await fs.lstat(file).catch(unlessAbsent))?.isSymbolicLink()) throw new UserError(`${file} must not be a link`);
  }
  for (const name of OWN_SUBFOLDERS) await fs.mkdir(path.join(own, name), { recursive: true });
  await fs.writeFile(path.join(own, ".gitignore"), "*\n");
  await fs.writeFile(path.join(own, "format"), `${FORMAT}\n`);
}

/** @param {string} folder */
const removeIfEmpty = (folder) =>
  fs.rmdir(folder).then(
    () => true,
    () => false,
  );

/**
 * Gives nothing for a file that is absent or damaged.
 * @param {string} file
 */
export async function readJson(file) {
  const text = await fs.readFile(file, "utf8").catch(unlessAbsent);
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * @param {StoredObject | undefined} held
 * @param {Condition} condition
 */
function checkCondition(held, { absent, etag }) {
  if (etag && !held) throw new S3Error(404, "NoSuchKey");
  if ((absent && held) || (etag && etag !== held?.etag)) throw new S3Error(412, "PreconditionFailed");
}
