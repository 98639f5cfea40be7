/** An error that the folder's server answers with, in S3's terms. */
export class S3Error extends Error {
  /**
   * @param {number} status
   * @param {string} code
   * @param {string} [message]
   */
  constructor(status, code, message = code) {
    super(message);
    this.status = status;
    this.s3Code = code;
  }
}

/** The file system cannot hold this key. The Worker turns the code into a sentence for the client. */
export class Unstorable extends S3Error {
  /**
   * @param {string} key
   * @param {string} reason
   */
  constructor(key, reason) {
    super(400, "KeyNotStorable", `The folder cannot hold ${JSON.stringify(key)}, because ${reason}.`);
  }
}

/**
 * For `catch`: gives nothing if a file does not exist, and throws any other error again.
 * @param {NodeJS.ErrnoException} error
 * @returns {undefined}
 */
export function unlessAbsent(error) {
  if (!["ENOENT", "ENOTDIR", "ENAMETOOLONG"].includes(error.code ?? "")) throw error;
}
