// Generates the wrangler.toml of each job. docs/recipes.md shows the same files, and a test checks that they match.

export const COMPATIBILITY_DATE = "2026-04-01";

/**
 * @typedef {object} Job
 * @property {string} summary
 * @property {[string, string]} roles What main and the fallback are.
 * @property {string[]} credentialFor The buckets that need a credential even if anyone may read them.
 * @property {boolean} [hasQueue]
 * @property {boolean} [hasMigration]
 * @property {string} [mirror] The bucket name through which the Worker writes to the fallback, if writes are mirrored.
 * @property {boolean} [hasEndpoint]
 * @property {boolean} [takesOverHost] Whether its host usually serves files already.
 * @property {(answers: Answers) => string} variables
 * @property {string} [subdomain] If each subdomain has a chain of its own, localhost stands for this one.
 * @property {(answers: Answers) => string} [notes]
 *
 * @typedef {object} Answers
 * @property {string} job
 * @property {string} main
 * @property {string} [mainJurisdiction]
 * @property {string} fallback
 * @property {string} [fallbackJurisdiction]
 * @property {boolean} [isSecret] Whether the fallback's URL was given with a password or a token.
 * @property {string} [domain]
 * @property {boolean} [isLive] Whether the domain has a DNS record already.
 * @property {string} [access]
 * @property {string} [privateFolders]
 * @property {boolean} [private]
 * @property {boolean} [mirrors]
 */

/** @param {string} name */
const queue = (name) => `queues.producers = [{ binding = "COPY_QUEUE", queue = "${name}-copies" }]
queues.consumers = [{ queue = "${name}-copies", max_batch_size = 1, max_retries = 20 }]`;

/**
 * Each class is bound under its name in capitals. Wrangler applies only the tags after the last one that it has deployed,
 * so each class has its own tag, and one that a later recipe adds must come last.
 * @param {string[]} classes
 */
function durableObjects(classes) {
  const bindings = classes.map((name) => `{ name = "${name.toUpperCase()}", class_name = "${name}" }`);
  const steps = classes.map((name) => `{ tag = "${name.toLowerCase()}", new_sqlite_classes = ["${name}"] }`);
  return `durable_objects.bindings = [${bindings.join(", ")}]
migrations = [${steps.join(", ")}]`;
}

const teamAdvice = `
To see the files, open /.fallback/login on the Worker's address once in each browser, and give TEAM_PASSWORD.
`;

const endpointAdvice = `
Send your application's uploads and deletes through the Worker, as the S3 bucket "media". Only those are mirrored at once.
`;

/** @type {Record<string, Job>} */
export const jobs = {
  staging: {
    summary: "staging borrows production's media",
    roles: ["Staging's bucket", "Production's bucket"],
    credentialFor: [],
    variables: () => `PARALLEL_LOOKUP = true
READONLY_CACHE_CONTROL = "no-cache"
READONLY_EDGE_TTL = 3600`,
  },
  website: {
    summary: "staging borrows from a live website, such as WordPress",
    roles: ["Staging's bucket", "The site's address"],
    credentialFor: [],
    variables: ({ fallback }) => {
      const { host } = new URL(fallback);
      const otherHosts = /^(localhost|[\d.]+)(:|$)/.test(host)
        ? []
        : [host.startsWith("www.") ? host.slice(4) : `www.${host}`];
      return `READONLY_FOLLOW_REDIRECTS = "${[host, ...otherHosts].join(", ")}"
READONLY_CACHE_CONTROL = "no-cache"
READONLY_EDGE_TTL = "1h"`;
    },
  },
  previews: {
    summary: "a fork of production's media for every pull request",
    roles: ["The previews' bucket", "Production's bucket"],
    credentialFor: ["MAIN"],
    // `wrangler dev` writes to the real buckets, so localhost must not use the fork of a pull request.
    subdomain: "local",
    hasEndpoint: true,
    variables: ({ domain }) => `MAIN_PREFIX = "forks/{tenant}"
ROUTES = [{ host = "{tenant}.${domain}", buckets = ["MAIN", "READONLY"] }]
S3_BUCKET_NAME = "media"
ALLOW_RESET = true
PARALLEL_LOOKUP = true
READONLY_CACHE_CONTROL = "no-cache"`,
    notes: ({ domain = "" }) => `
Give each preview https://pr-NUMBER.${domain} as its S3 endpoint, with the bucket "media". When its pull request
closes, have CI run this, with ADMIN_TOKEN in the environment:

  npx bucket-fallback reset "https://pr-$PR_NUMBER.${domain}" --all --yes

A fork is live, not a snapshot: what production changes shows in it at once. Nothing is ever merged into production.
`,
  },
  migration: {
    summary: "change provider with no downtime",
    roles: ["The new bucket", "The old bucket"],
    credentialFor: ["MAIN", "READONLY"],
    hasQueue: true,
    hasMigration: true,
    mirror: "OLD",
    takesOverHost: true,
    notes: ({ mirrors }) => (mirrors ? endpointAdvice : ""),
    variables: () => "COPY_ON_READ = true",
  },
  tiers: {
    summary: "a hot bucket over a cold one",
    roles: ["The hot bucket", "The cold bucket"],
    credentialFor: ["MAIN"],
    hasQueue: true,
    mirror: "COLD",
    takesOverHost: true,
    notes: ({ mirrors }) =>
      mirrors
        ? `${endpointAdvice}Give the hot bucket's lifecycle rule an age far above the mirror's lag, such as 30 days, and have a monitor
watch /.fallback/health, which fails when the mirror falls behind.
`
        : "",
    variables: () => "COPY_ON_READ = true",
  },
  tenants: {
    summary: "tenants override shared assets",
    roles: ["The tenants' bucket", "The shared bucket"],
    credentialFor: [],
    subdomain: "acme",
    variables: ({ domain }) => `MAIN_PREFIX = "tenants/{tenant}"
ROUTES = [{ host = "{tenant}.${domain}", buckets = ["MAIN", "READONLY"] }]`,
  },
};

/** @param {Answers} answers */
function bucketsOf(answers) {
  const { job, main, fallback, isSecret, private: isPrivate, mirrors } = answers;
  const mirror = mirrors ? jobs[job].mirror : undefined;
  return Object.entries({ MAIN: main, READONLY: fallback, ...(mirror && { [mirror]: fallback }) }).map(
    ([name, url]) => {
      const r2 = /^r2:\/\/(.*)/.exec(url)?.[1];
      const isFallback = name === "READONLY";
      return {
        name,
        url: r2 ? `r2://${name}_R2` : url,
        r2,
        jurisdiction: name === "MAIN" ? answers.mainJurisdiction : answers.fallbackJurisdiction,
        isSecret: isFallback && isSecret,
        needsHeaders: isFallback && job === "website" && isPrivate && !isSecret,
        needsCredential:
          !r2 &&
          !(isFallback && (isSecret || job === "website")) &&
          (isPrivate || mirrors || jobs[job].credentialFor.includes(name)),
      };
    },
  );
}

/**
 * Whether the Worker could read more than an anonymous client can. If so, the settings must state `ACCESS`.
 * @param {Answers} answers
 */
export const hasPrivateBucket = (answers) =>
  bucketsOf(answers).some((bucket) => bucket.r2 || bucket.needsCredential || bucket.needsHeaders || bucket.isSecret);

/** @typedef {ReturnType<typeof bucketsOf>[number]} Bucket */

/** @param {Bucket} bucket */
const r2Binding = ({ name, r2, jurisdiction }) =>
  `{ binding = "${name}_R2", bucket_name = "${r2}"${jurisdiction ? `, jurisdiction = "${jurisdiction}"` : ""} }`;

/**
 * How a `wrangler r2` command names the bucket.
 * @param {Bucket} bucket
 */
const r2Arguments = ({ r2, jurisdiction }) => (jurisdiction ? `${r2} --jurisdiction ${jurisdiction}` : `${r2}`);

/**
 * A custom domain cannot be a wildcard, and Cloudflare refuses one for a host that has a DNS record.
 * @param {Answers} answers
 */
function routeOf({ job, domain, isLive }) {
  if (jobs[job].subdomain) return `"*.${domain}/*"`;
  return isLive ? `"${domain}/*"` : `{ pattern = "${domain}", custom_domain = true }`;
}

/**
 * What the route or the custom domain needs in the domain's zone.
 * @param {Answers} answers
 */
function dnsAdvice({ job, domain, isLive }) {
  if (!domain) return "";
  if (jobs[job].subdomain) {
    return `The route needs two things in the domain's zone:

  a proxied DNS record   AAAA  *.${domain}  100::
  a certificate for      *.${domain}
                         The free one covers only one label below the zone. For more, order an advanced certificate.`;
  }
  if (isLive) {
    return `The DNS record of ${domain} must be proxied by Cloudflare, or no request reaches the Worker.
Once it is, the deploy takes over the host's traffic at once. If the host has no record, add this proxied one:

  AAAA  ${domain}  100::`;
  }
  return `The deploy creates the DNS record of ${domain}, and fails if it has one already. In that case, proxy
that record, and write routes = ["${domain}/*"], as init does with --live.`;
}

/** @typedef {ReturnType<typeof recipe>} Recipe */

/**
 * Returns the text of wrangler.toml, with the secrets, buckets and advice that the user needs to run it.
 * @param {Answers} answers
 * @param {string} entryPoint
 * @param {string} [namePrefix]
 */
export function recipe(answers, entryPoint, namePrefix = "media") {
  const { job, domain = "", access, privateFolders, mirrors } = answers;
  const { subdomain } = jobs[job];
  const name = `${namePrefix}-${job}`;
  const buckets = bucketsOf(answers);
  const bound = buckets.filter(({ r2 }) => r2);
  const bucketSecrets = buckets.flatMap(({ name, needsCredential, needsHeaders, isSecret }) => [
    ...(isSecret ? [`${name}_BUCKET_URL`] : []),
    ...(needsHeaders ? [`${name}_HEADERS`] : []),
    ...(needsCredential ? [`${name}_ACCESS_KEY_ID`, `${name}_SECRET_ACCESS_KEY`] : []),
  ]);
  const writes = mirrors || jobs[job].hasEndpoint;
  const hasClientKeys = access === "signed" || privateFolders || writes;
  const secrets = [
    ...bucketSecrets,
    ...(access === "team" ? ["TEAM_PASSWORD"] : []),
    ...(hasClientKeys ? ["CLIENT_KEYS"] : []),
    "ADMIN_TOKEN",
  ];
  const top = [
    `name = "${name}"`,
    `main = "${entryPoint}"`,
    `compatibility_date = "${COMPATIBILITY_DATE}"`,
    domain && `routes = [${routeOf(answers)}]`,
    bound.length > 0 && `r2_buckets = [${bound.map(r2Binding).join(", ")}]`,
    jobs[job].hasQueue && queue(name),
    durableObjects(mirrors || jobs[job].hasMigration ? ["Usage", "Migration"] : ["Usage"]),
    "# wrangler dev ignores a secret that is not listed here.",
    `secrets.required = [${secrets.map((secret) => `"${secret}"`).join(", ")}]`,
  ];
  const variables = [
    ...buckets.map(({ name, url, isSecret }) =>
      isSecret
        ? `# ${name}_BUCKET_URL is a secret: ${url}, with its credentials.`
        : `${name}_BUCKET_URL = ${JSON.stringify(url)}`,
    ),
    access && `ACCESS = "${access}"`,
    privateFolders && `PRIVATE_FOLDERS = ${JSON.stringify(privateFolders)}`,
    jobs[job].variables(answers),
    subdomain && `LOCAL_HOST = "${subdomain}.${domain}"`,
    mirrors && `S3_BUCKET_NAME = "media"\nMIRROR_WRITES_TO = "${jobs[job].mirror}"`,
  ];
  return {
    dnsAdvice: dnsAdvice(answers),
    notes: (access === "team" ? teamAdvice : "") + (jobs[job].notes?.(answers) ?? ""),
    clientKeyAccess: writes ? "write" : "read",
    r2Buckets: [...new Set(bound.map(r2Arguments))],
    // Tenants and signatures depend on the host, which `wrangler dev` replaces with that of the first route.
    needsRealHost: Boolean(domain && (subdomain || hasClientKeys)),
    toml: `${top.filter(Boolean).join("\n")}\n\n[vars]\n${variables.filter(Boolean).join("\n")}\n`,
    secrets,
    address: domain ? `https://${subdomain ? `${subdomain}.${domain}` : domain}` : undefined,
    queue: jobs[job].hasQueue && `${name}-copies`,
  };
}
