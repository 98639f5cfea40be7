// Sends the requests of `selftest` to a deployment, and keeps track of the files in its scratch folder.
import { TIMEOUT_SECONDS } from "./api.js";
import { UserError } from "./terminal.js";

/**
 * What the Worker says of its settings.
 * @typedef {object} Plan
 * @property {string} version
 * @property {string} folder The scratch folder, with its last slash.
 * @property {string | null} obstacle Why the folder cannot be used.
 * @property {string | null} main The name that main has in the variables.
 * @property {number} miss_ttl
 * @property {{ id: string, secret: string } | null} client_key This client key can reach only the scratch folders.
 * @property {string | null} [team_cookie]
 * @property {string | null} bucket_name
 * @property {string[]} features
 */

/** @typedef {{ status: number, headers: Headers, bytes: Buffer }} Answer */
/** @typedef {{ method?: string, headers?: Record<string, string>, body?: string | Buffer<ArrayBuffer> }} Request */

/** The self-test reads only this much of a response, because a real file may be very large. */
const MAX_READ_BYTES = 6 << 20;

export const SEE_THE_LOG = "Run the self-test again with npx wrangler tail open, and see what the Worker logs.";

export class NotTried extends Error {}

export class Failed extends Error {
  /**
   * @param {string} message
   * @param {string} fix
   */
  constructor(message, fix) {
    super(message);
    this.fix = fix;
  }
}

export class Deployment {
  /** The keys that the checks read. They name real files if no test file can be written. @type {string[]} */
  samples = [];
  /** Every key that a write was sent for, even if the write failed. @type {Set<string>} */
  #written = new Set();
  /** Whether a multipart upload has failed, and could not be aborted. */
  hasOpenUpload = false;
  #call;
  #signer;

  /**
   * @param {import("./api.js").Call} call
   * @param {string} origin
   * @param {string[]} givenKeys
   */
  static async open(call, origin, givenKeys) {
    /** @type {Plan} */
    const plan = await call("selftest", { method: "POST" });
    const { AwsClient } = await import("aws4fetch");
    const clientKey = plan.client_key;
    const signer =
      clientKey && new AwsClient({ accessKeyId: clientKey.id, secretAccessKey: clientKey.secret, service: "s3" });
    return new Deployment({ call, signer, origin, givenKeys, plan });
  }

  /**
   * @param {object} parts
   * @param {import("./api.js").Call} parts.call
   * @param {import("aws4fetch").AwsClient | null} parts.signer
   * @param {string} parts.origin
   * @param {string[]} parts.givenKeys
   * @param {Plan} parts.plan
   */
  constructor({ call, signer, origin, givenKeys, plan }) {
    this.#call = call;
    this.#signer = signer;
    this.origin = origin;
    this.givenKeys = givenKeys;
    this.plan = plan;
  }

  /** @param {string} feature */
  has(feature) {
    return this.plan.features.includes(feature);
  }

  /** @type {import("./api.js").Call} */
  async admin(page, request) {
    try {
      return await this.#call(page, request);
    } catch (error) {
      // The original message is dropped, because it contains the Worker's address and the report must not.
      if (error instanceof UserError) throw new Failed("The admin API did not answer as it should.", SEE_THE_LOG);
      throw error;
    }
  }

  /**
   * A key in the scratch folder, which `cleanUp` will remove.
   * @param {string} name
   */
  scratchKey(name) {
    if (this.plan.obstacle) throw new NotTried("This check needs a test file, and none can be written.");
    this.#written.add(this.plan.folder + name);
    return this.plan.folder + name;
  }

  /**
   * Has the Worker write a small file straight to main.
   * @param {string} key
   * @param {Buffer<ArrayBuffer>} bytes
   * @param {Record<string, string>} [query] The object's headers, and the `mode` "create" or "parts".
   * @returns {Promise<{ outcome: "done" | "exists" | "failed", reason?: string }>}
   */
  write(key, bytes, query) {
    const page = `selftest?${encodeQuery({ key, "content-type": "image/jpeg", ...query })}`;
    return this.admin(page, { method: "PUT", body: bytes });
  }

  /**
   * Sends a request as a visitor would. It has the team's cookie, or a signed URL, if the Worker requires that.
   * @param {string} key
   * @param {Request} [request]
   */
  async visit(key, request = {}) {
    const url = `${this.origin}/${encodeKey(key)}`;
    const cookie = this.plan.team_cookie;
    const asMember = { ...request, headers: { ...request.headers, ...(cookie && { cookie }) } };
    if (!this.#signer || !this.has("signed access")) return exchange(url, asMember);
    const link = await this.#signer.sign(url, { method: request.method, aws: { signQuery: true } });
    return exchange(link.url, request);
  }

  /**
   * Sends a signed request to the S3 endpoint, as an application would.
   * @param {string} key
   * @param {Record<string, string>} query
   * @param {Request} [request]
   */
  async s3(key, query, request = {}) {
    if (!this.#signer || !this.plan.bucket_name) throw new NotTried("The S3 endpoint is off.");
    const url = `${this.origin}/${this.plan.bucket_name}/${encodeKey(key)}?${encodeQuery(query)}`;
    const signed = await this.#signer.sign(url, request);
    return exchange(url, { ...request, headers: Object.fromEntries(signed.headers) });
  }

  async cleanUp() {
    if (this.#written.size === 0) throw new NotTried("Nothing was written.");
    let left = 0;
    for (const key of this.#written) {
      const answer = await this.admin(`selftest?${encodeQuery({ key })}`, { method: "DELETE" }).catch(() => null);
      if (answer?.outcome !== "done") left++;
    }
    if (left > 0) {
      throw new Failed(
        `${left} test files may be left.`,
        `Delete the folder ${this.plan.folder} from the main bucket.`,
      );
    }
    if (this.hasOpenUpload) {
      throw new Failed(
        "A multipart upload could not be aborted.",
        `Abort the uploads under ${this.plan.folder} in main.`,
      );
    }
    return "The scratch folder has been removed.";
  }
}

/**
 * @param {string} url
 * @param {Request} request
 * @returns {Promise<Answer>}
 */
async function exchange(url, request) {
  try {
    const response = await fetch(url, {
      ...request,
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_SECONDS * 4000),
    });
    const chunks = [];
    let length = 0;
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_READ_BYTES) break;
    }
    return { status: response.status, headers: response.headers, bytes: Buffer.concat(chunks) };
  } catch (/** @type {any} */ error) {
    throw new Failed(`The response did not arrive whole (${error.cause?.code ?? error.name}).`, SEE_THE_LOG);
  }
}

/**
 * Fails unless the answer has this status.
 * @param {Answer} answer
 * @param {number} status
 * @param {string} subject What was asked for, as the start of a sentence.
 * @param {string} [fix]
 */
export function expectStatus(answer, status, subject, fix = SEE_THE_LOG) {
  if (answer.status === status) return;
  const code = /<Code>(\w+)</.exec(answer.bytes.toString())?.[1];
  const message = `${subject} got ${answer.status}${code ? ` ${code}` : ""}, and not ${status}.`;
  if (answer.headers.has("cf-mitigated")) {
    throw new Failed(
      message,
      "Cloudflare's firewall has challenged the request. Add a rule that skips the challenge on this host.",
    );
  }
  throw new Failed(message, fix);
}

/** @param {string} key */
function encodeKey(key) {
  return key.split("/").map(encodeURIComponent).join("/");
}

/**
 * This avoids `URLSearchParams`, which would write a space as a plus.
 * @param {Record<string, string>} query
 */
function encodeQuery(query) {
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  return pairs.join("&");
}
