// Where a key lies in the folder. No key leads out of it, because no name is `..` and no symbolic link is followed.
import { lstat, readdir, realpath } from "node:fs/promises";
import path from "node:path";
import { STATE_FOLDER } from "../state.js";
import { unlessAbsent, Unstorable } from "./errors.js";

export const OWN_FOLDER = ".fallback";
const LONGEST_NAME = 255;
const FORBIDDEN_ON_WINDOWS = /[<>:"\\|?*\p{Cc}]|[ .]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/iu;

/**
 * Whether a name in the folder holds the command's own files or git's, and so is no key.
 * @param {string} name
 * @param {number} depth
 */
export const isHidden = (name, depth) =>
  [STATE_FOLDER, ".git"].includes(name.toLowerCase()) || (depth === 0 && name.toLowerCase() === OWN_FOLDER);

export class Paths {
  #ignoresCase;

  /**
   * @param {string} root A real path.
   * @param {{ ignoresCase: boolean }} fileSystem
   */
  constructor(root, { ignoresCase }) {
    this.root = root;
    this.#ignoresCase = ignoresCase;
  }

  /** Returns false if the folder has been removed, and throws if a link has taken its place. */
  async exists() {
    const real = await realpath(this.root).catch(unlessAbsent);
    if (real !== undefined && real !== this.root)
      throw new Error(`${this.root} has been replaced by a link, so start again`);
    return real !== undefined;
  }

  /**
   * Returns the key's path, and what is there now. It throws `Unstorable` if something else is in the way.
   * @param {string} key
   */
  async locate(key) {
    const names = key.split("/");
    names.forEach((name, depth) => checkName(key, name, depth));
    let current = this.root;
    /** @type {import("node:fs").Stats | undefined} */
    let stats;
    for (const [depth, name] of names.entries()) {
      const shown = JSON.stringify(names.slice(0, depth + 1).join("/"));
      stats = await lstat(path.join(current, name)).catch(unlessAbsent);
      if (!stats) break;
      if (!(await this.#hasExactly(current, name))) {
        throw new Unstorable(key, `a name that differs from ${shown} only in its case or accents is there`);
      }
      if (!stats.isFile() && !stats.isDirectory()) throw new Unstorable(key, `${shown} is a link or a special file`);
      if (depth < names.length - 1 && stats.isFile()) throw new Unstorable(key, `${shown} is a file`);
      current = path.join(current, name);
    }
    return { file: path.join(this.root, ...names), stats };
  }

  /**
   * A file system may find a file under another spelling of its name.
   * @param {string} folder
   * @param {string} name
   */
  async #hasExactly(folder, name) {
    const mayBeRespelt = this.#ignoresCase || name.normalize("NFC") !== name.normalize("NFD");
    return !mayBeRespelt || (await readdir(folder)).includes(name);
  }
}

/**
 * @param {string} key
 * @param {string} name
 * @param {number} depth
 */
function checkName(key, name, depth) {
  if (["", ".", ".."].includes(name) || name.includes("\0"))
    throw new Unstorable(key, "no file can have an empty name or that of a dot folder");
  if (Buffer.byteLength(name) > LONGEST_NAME)
    throw new Unstorable(key, `a name may have ${LONGEST_NAME} bytes at most`);
  if (isHidden(name, depth)) throw new Unstorable(key, `${name} is not for media`);
  if (process.platform === "win32" && FORBIDDEN_ON_WINDOWS.test(name))
    throw new Unstorable(key, "Windows does not allow that name");
}
