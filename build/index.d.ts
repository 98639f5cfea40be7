// The types of the package's module. They need only `Request` and `Response`, so they fit any version of Cloudflare's.

/** Who may read: anyone, those who have signed in with `TEAM_PASSWORD`, or holders of a signed link. */
export type Access = "public" | "team" | "signed";

/** A number of seconds, or a time such as `"5m"`. */
export type Time = number | string;

/** A list, or its items with commas between them. */
export type List = string | readonly string[];

/** Text, or a Secrets Store binding. */
export type Secret = string | { get(): Promise<string> };

export interface Route {
  host?: string;
  prefix?: string;
  tenants?: List;
  s3_bucket?: string;
  /** The chain, with its main bucket first. A route without it only says who may read. */
  buckets?: List;
  access?: Access;
}

export interface ClientKey {
  id: string;
  secret: string;
  access: "read" | "write";
  prefix?: string;
  tenants?: List;
  buckets?: List;
}

/** Each of these follows a bucket's name, as in `READONLY_PREFIX`. */
export interface BucketSettings {
  BUCKET_URL: Secret;
  PREFIX: string;
  ACCESS_KEY_ID: Secret;
  SECRET_ACCESS_KEY: Secret;
  SESSION_TOKEN: Secret;
  CREDENTIALS: string;
  REGION: string;
  MISS_ON: string | number | readonly number[];
  HEADERS: Secret | Record<string, string>;
  FOLLOW_REDIRECTS: List;
  FORWARD_QUERY: List;
  CACHE_CONTROL: Time;
  EDGE_TTL: Time;
  MISS_TTL: Time;
  STALE_TTL: Time;
}

export interface WorkerSettings {
  FALLBACKS: List;
  ROUTES: readonly Route[];
  LOCAL_HOST: string;
  SKIP_FALLBACK: boolean;
  PARALLEL_LOOKUP: boolean;
  FAILOVER: boolean;
  TIMEOUT_MS: number | string;
  STRIP_PATH: string;
  INDEX_FILE: string;
  NOT_FOUND_FILE: string;
  GUESS_CONTENT_TYPE: boolean;
  ACCESS: Access;
  PRIVATE_FOLDERS: List;
  TEAM_PASSWORD: Secret;
  CLIENT_KEYS: Secret | readonly ClientKey[];
  CORS_ORIGINS: List;
  RESPONSE_HEADERS: Record<string, string>;
  CACHE_FALLBACK: boolean;
  COPY_ON_READ: boolean;
  ALLOW_COPY_RACE: boolean;
  S3_BUCKET_NAME: string;
  RESPECT_DELETES: boolean;
  IGNORE_ACLS: boolean;
  MIRROR_WRITES_TO: string;
  ALLOW_RESET: boolean;
  ADMIN_TOKEN: Secret;
  MONITOR_TOKEN: Secret;
  LOG_REQUESTS: boolean;
  SUBREQUEST_LIMIT: number;
}

/** The variables of docs/configuration.md. */
export type Settings = Partial<WorkerSettings> & {
  [Name in keyof BucketSettings as `${string}_${Name}`]?: BucketSettings[Name];
};

export interface Handler<Env = object> {
  fetch(request: Request, env: Env, context: { waitUntil(work: Promise<unknown>): void }): Promise<Response>;
  /** The consumer of `COPY_QUEUE`. */
  queue(batch: { readonly messages: readonly QueueMessage[] }, env: Env): Promise<void>;
}

interface QueueMessage {
  readonly body: unknown;
  readonly attempts: number;
  ack(): void;
  retry(options: { delaySeconds: number }): void;
}

type DurableObjectClass = new (state: any, env: any) => object;

/** The class for the binding `MIGRATION`. */
export const Migration: DurableObjectClass;

/** The class for the binding `USAGE`. */
export const Usage: DurableObjectClass;

/**
 * Makes a Worker whose settings are written in code. Variables, secrets and bindings are still read from `env`, and
 * `settings` override them. Export the result's Durable Object classes, so that they get the same settings.
 */
export function createHandler<Env extends object = object>(
  settings: Settings | ((env: Env) => Settings),
): Handler<Env> & { Migration: DurableObjectClass; Usage: DurableObjectClass };

declare const worker: Handler;
export default worker;
