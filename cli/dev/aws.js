// Signing for a source with the credentials that the AWS SDK finds. They stay in this process, and never reach the Worker.
import { UserError } from "../terminal.js";
import { textsOf } from "./folder/xml.js";
import { send, withDocument } from "./remote.js";

/** The errors after which other credentials may have been put in place, by a new login or in a file. */
const REJECTED = [
  "ExpiredToken",
  "InvalidToken",
  "TokenRefreshRequired",
  "InvalidAccessKeyId",
  "SignatureDoesNotMatch",
];

/** The SDK would otherwise warn that a profile outranks the keys in the environment, which is what the user has asked for. */
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** There are no usable credentials. */
export class LoginError extends UserError {
  /**
   * @param {string} message
   * @param {"absent" | "expired" | "wrong"} kind
   */
  constructor(message, kind) {
    super(message);
    this.kind = kind;
  }
}

export class AwsLogin {
  #profile;
  #region;
  /** @type {Promise<() => Promise<{ accessKeyId: string, secretAccessKey: string, sessionToken?: string }>> | undefined} */
  #provider;
  #signingKeys = new Map();

  /** @param {{ profile?: string, region?: string }} choices */
  constructor({ profile, region }) {
    this.#profile = profile;
    this.#region = region;
    // A mistyped profile would otherwise fall through to the role of a cloud machine, or wait for one on a laptop.
    if (profile) process.env.AWS_EC2_METADATA_DISABLED = "true";
  }

  /**
   * Signs and sends a read. If the credentials are rejected, it looks for them afresh and tries once more.
   * @param {import("./remote.js").Read} read
   * @param {string} region
   * @param {number} [timeout]
   */
  async send(read, region, timeout) {
    for (let isRetry = false; ; isRetry = true) {
      const sent = await send(await this.#sign(read, region), timeout);
      if (sent.status !== 400 && sent.status !== 403) return sent;
      const { text, answer } = await withDocument(sent);
      const [code] = textsOf(read.method === "HEAD" ? await this.#errorOfGet(read, region) : text, "Code");
      if (!REJECTED.includes(code)) return answer;
      this.#provider = undefined;
      if (isRetry && code.includes("Token")) throw this.#expired("");
      if (isRetry) throw new LoginError(`the source rejects the credentials${this.#ofProfile()} (${code})`, "wrong");
    }
  }

  /**
   * A HEAD's error has no document, so it cannot show an expired login.
   * @param {import("./remote.js").Read} read
   * @param {string} region
   */
  async #errorOfGet({ url, headers }, region) {
    const answer = await send(
      await this.#sign({ method: "GET", url, headers: { ...headers, range: "bytes=0-0" } }, region),
    );
    if (answer.status >= 400) return (await withDocument(answer)).text;
    answer.body.destroy();
    return "";
  }

  /**
   * @param {import("./remote.js").Read} read
   * @param {string} region
   */
  async #sign(read, region) {
    const { AwsV4Signer } = await import("aws4fetch");
    const { accessKeyId, secretAccessKey, sessionToken } = await this.#credentials();
    const options = { accessKeyId, secretAccessKey, sessionToken, service: "s3", region, cache: this.#signingKeys };
    const own = Object.entries(read.headers).filter(([name]) => name.startsWith("x-amz-"));
    const signed = await new AwsV4Signer({ method: read.method, url: read.url, headers: own, ...options }).sign();
    return { ...read, headers: { ...read.headers, ...Object.fromEntries(signed.headers) } };
  }

  /** The SDK's provider renews temporary credentials before they expire. */
  async #credentials() {
    this.#provider ??= import("@aws-sdk/credential-provider-node").then(({ defaultProvider }) =>
      defaultProvider({
        profile: this.#profile,
        ignoreCache: true,
        logger: SILENT,
        clientConfig: this.#region ? { region: this.#region } : {},
      }),
    );
    try {
      return await (
        await this.#provider
      )();
    } catch (error) {
      this.#provider = undefined;
      throw this.#explain(error instanceof Error ? error.message : "");
    }
  }

  /** @param {string} message The SDK's. */
  #explain(message) {
    const profile = this.#profile ?? process.env.AWS_PROFILE;
    if (/expired|sso|session/i.test(message)) return this.#expired(message);
    if (!/any providers/i.test(message)) {
      return new LoginError(
        `the AWS credentials${this.#ofProfile()} could not be loaded: ${message.split("\n")[0]}`,
        "expired",
      );
    }
    if (profile)
      return new LoginError(
        `the AWS profile ${profile} does not exist or has no credentials; "aws configure list-profiles" names your profiles`,
        "wrong",
      );
    return new LoginError(
      "no AWS credentials were found; give --profile, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
      "absent",
    );
  }

  /** @param {string} message The SDK's, if it has refused. */
  #expired(message) {
    const profile = this.#profile ?? process.env.AWS_PROFILE;
    const flag = profile ? ` --profile ${profile}` : "";
    const advice = /sso/i.test(message)
      ? `run "aws sso login${flag}"`
      : !profile && process.env.AWS_ACCESS_KEY_ID
        ? 'export new credentials and start again, or run "aws sso login" and give --profile'
        : `run "aws login${flag}" or "aws sso login${flag}", whichever you signed in with`;
    return new LoginError(`the AWS login${this.#ofProfile()} has expired; ${advice}`, "expired");
  }

  #ofProfile() {
    const profile = this.#profile ?? process.env.AWS_PROFILE;
    return profile ? ` of the profile ${profile}` : "";
  }
}
