//! `GET /.fallback/check`: tries on the real buckets all that the settings will need of them.
//!
//! If the subrequests of one request are not enough, the answer has a `cursor`, and the next request goes on from there.

mod files;
pub mod fixes;
pub mod mirror;
mod reading;
mod routes;
pub mod subjects;
mod writing;

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use fixes::{Finding, Health};
use futures_util::future::join_all;
use reading::{MOST_SHADOWED, Reading, Role};
use routes::RouteReport;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use subjects::{Subject, subjects};

use super::input::{Address, cursor, seal, site_in_query};
use crate::api::replies::json;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::Bucket;
use crate::config::{BucketConfig, CREDENTIAL_PARTS, Chain, Config, Location, Problem, TENANT};
use crate::context::{Context, costs};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::time::millis;

const MOST_KEYS: usize = 8;
/// How many further readings of the given URLs are tried, in all.
const MOST_OTHER_KEYS: usize = 4;
/// The tenant name to try when neither the settings nor the operator name one.
pub const SOME_TENANT: &str = "bucket-fallback-check";

#[derive(Serialize)]
struct Report<'a> {
    /// Whether every bucket was verified and there are no `problems`. There may still be warnings. On every page but
    /// the last, it is false.
    ok: bool,
    version: &'static str,
    buckets: Vec<BucketReport<'a>>,
    /// The problems that belong to no single bucket, such as an ignored variable.
    problems: Vec<String>,
    warnings: Vec<String>,
    routes: Vec<RouteReport<'a>>,
    settings: Map<String, Value>,
    cursor: Option<String>,
}

#[derive(Serialize)]
struct BucketReport<'a> {
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<String>,
    kind: &'static str,
    address: String,
    prefix: &'a str,
    status: Health,
    verified: bool,
    finding: String,
    #[serde(rename = "mend")]
    fix: Option<String>,
    ms: u64,
    /// A key that the Worker has read from it.
    sample: Option<String>,
    #[serde(skip)]
    found: Vec<Key>,
    /// Whether it did not answer in time. Asking it anything more would take as long again.
    #[serde(skip)]
    is_silent: bool,
    #[serde(skip)]
    credential_name: &'a str,
}

/// What the earlier pages have found. It is the cursor.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// How many subjects have been reported. The mirror counts as one more.
    done: usize,
    has_failed: bool,
    /// The positions of the given keys that some bucket has served.
    found: BTreeSet<usize>,
    files: files::Findings,
}

pub async fn check<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let site = &site_in_query(config, info)?;
    let given = info.target.parameters().filter(|(name, value)| *name == "key" && !value.is_empty()).take(MOST_KEYS);
    let addresses =
        given.map(|(_, given)| Address::parse(config, given, site.clone())).collect::<Result<Vec<_>, _>>()?;
    let mut keys: Vec<_> =
        addresses.iter().map(|address| &address.key).chain(&config.not_found_file).cloned().collect();
    keys.extend(addresses.iter().flat_map(|address| &address.other_keys).take(MOST_OTHER_KEYS).cloned());
    let keys = &keys;
    let tenant = addresses.iter().find_map(|address| config.routes.route_for(&address.site, &address.key).tenant);
    let subjects = subjects(config, tenant.as_deref().unwrap_or(SOME_TENANT));

    let mut progress = cursor::<Progress>(info)?.unwrap_or_default();
    let mut buckets = try_some(context, info, subjects.get(progress.done..).unwrap_or_default(), keys).await;
    progress.done += buckets.len();
    let mut is_last_page = progress.done >= subjects.len();

    let main = subjects.iter().find(|subject| subject.chain.main.name == subject.config.name);
    let mirror = config.routes.mirror.as_ref().filter(|_| info.target.parameter("mirror") != Some("skip"));
    if let Some((mirror, Subject { chain, .. })) = mirror.zip(main).filter(|_| progress.done == subjects.len()) {
        is_last_page &= buckets.is_empty() || context.subrequests_left() >= costs::CHECK_MIRROR;
        if is_last_page {
            let started = context.backend.now();
            let finding = mirror::prove(context, chain).await.unwrap_or_else(|finding| finding);
            buckets.push(BucketReport::new(context, mirror, chain, started, [finding]));
            progress.done += 1;
        }
    }

    progress.has_failed |= buckets.iter().any(|bucket| !bucket.verified);
    let is_found = |key| buckets.iter().any(|bucket| bucket.found.contains(key));
    progress.found.extend(keys.iter().enumerate().filter(|(_, key)| is_found(key)).map(|(position, _)| position));
    let ignored = config.ignored.0.iter().map(|Problem { variable, fix, .. }| format!("{variable}: {fix}"));
    let mut problems: Vec<_> = ignored.collect();
    if is_last_page {
        let found: Vec<_> = progress.found.iter().filter_map(|position| keys.get(*position)).collect();
        progress.files.try_some(context, &addresses, &found, buckets.iter().any(|bucket| bucket.is_silent)).await;
        is_last_page = progress.files.done >= addresses.len();
        problems.extend(config.not_found_file.iter().filter(|key| !found.contains(key)).map(files::absent));
        problems.extend(progress.files.problems.iter().cloned());
    }
    Ok(json(&Report {
        ok: is_last_page && problems.is_empty() && !progress.has_failed,
        version: env!("CARGO_PKG_VERSION"),
        buckets,
        problems,
        warnings: routes::warnings(config, &info.to.site),
        routes: routes::reports(config),
        settings: settings(config),
        cursor: seal((!is_last_page).then_some(progress)),
    }))
}

/// Reports on as many of the subjects as the subrequests allow, in order, and always on the first.
async fn try_some<'a, B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    subjects: &[Subject<'a>],
    keys: &[Key],
) -> Vec<BucketReport<'a>> {
    let config = context.config();
    let is_written = |subject: &Subject| {
        subject.chain.main.name == subject.config.name && writing::is_needed(config, &subject.chain)
    };
    let reading_cost =
        costs::CHECK_PROBE + costs::CHECK_READING + keys.len() + config.routes.s3_buckets.len().min(MOST_SHADOWED);
    let mut reports: Vec<BucketReport> = Vec::new();
    while let Some(rest @ [first, ..]) = subjects.get(reports.len()..) {
        // Reads go side by side. They leave enough for the first subject's writes, so that each page gets somewhere.
        let reserve = if is_written(first) { writing::cost(config, &first.chain) } else { 0 };
        let affordable = context.subrequests_left().saturating_sub(reserve) / reading_cost;
        if affordable == 0 && !reports.is_empty() {
            break;
        }
        let wave = rest.iter().take(affordable.max(1));
        let results = join_all(wave.clone().map(|subject| read(context, info, subject, keys))).await;
        let found: Vec<_> =
            reports.iter().chain(&results).flat_map(|report| &report.found).chain(keys).cloned().collect();
        let silent = reports.iter().chain(&results).find(|report| report.is_silent).map(|report| report.name);
        for (subject, mut report) in wave.zip(results) {
            let tries_write = is_written(subject) && report.status != Health::Error;
            if let Some(name) = silent.filter(|_| tries_write) {
                report.add(
                    Health::Unverified
                        .because(format!("No write was tried, because bucket {name} does not answer."), ""),
                );
            } else if tries_write {
                if context.subrequests_left() < writing::cost(config, &subject.chain) && !reports.is_empty() {
                    return reports;
                }
                report.add(writing::prove(context, &subject.chain, &found).await.unwrap_or_else(|finding| finding));
            }
            reports.push(report);
        }
        if silent.is_some() {
            break;
        }
    }
    reports
}

async fn read<'a, B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    subject: &Subject<'a>,
    keys: &[Key],
) -> BucketReport<'a> {
    let Subject { config, chain } = subject;
    let host = &info.to.site.host;
    // `dev` always has the S3 endpoint, also over a website, which can never be listed.
    let may_be_website = !config.has_credential() && info.target.parameter("listing") == Some("optional");
    let settings = context.config();
    let started = context.backend.now();
    let bucket = Bucket::of(context, chain, config);
    let role = if settings.writing.copies(chain) && chain.fallbacks.iter().any(|other| other.name == config.name) {
        Role::Source
    } else if settings.routes.fallbacks().any(|fallback| fallback.name == config.name) {
        Role::Fallback
    } else {
        Role::Main
    };
    let mut reading = Reading {
        bucket,
        role,
        must_list: (settings.writing.bucket_name.is_some() && !may_be_website)
            || (settings.writing.has_migration && chain.has_fallbacks()),
        host,
        keys,
        findings: Vec::new(),
        found: Vec::new(),
        sample: None,
        is_silent: false,
    };
    let stop = reading.prove().await.err();
    let findings = reading.findings.into_iter().chain(stop);
    let sample = reading.sample.map(|key| key.as_str().to_owned());
    let nestings =
        settings.routes.nestings.iter().filter(|nesting| nesting.is_certain && nesting.outer.name == config.name);
    let hidden_folders = nestings.map(|nesting| {
        let text = format!("Its folder {} holds bucket {}, and is hidden from it.", nesting.folder, nesting.inner.name);
        Health::Warning.because(text, "To use all of it, give each of the two a prefix of its own.")
    });
    let findings = findings.into_iter().chain(hidden_folders);
    BucketReport {
        sample,
        found: reading.found,
        is_silent: reading.is_silent,
        ..BucketReport::new(context, config, chain, started, findings)
    }
}

impl<'a> BucketReport<'a> {
    fn new<B: ProxyBackend>(
        context: &Context<B>,
        config: &'a Rc<BucketConfig>,
        chain: &Chain,
        started: Duration,
        findings: impl IntoIterator<Item = Finding>,
    ) -> Self {
        let mut report = Self {
            name: &config.name,
            tenant: chain.tenant.clone().filter(|_| config.address().contains(TENANT)),
            kind: match &config.location {
                Location::R2(_) => "r2",
                Location::Remote(_) if config.is_private() => "signed",
                Location::Remote(_) => "anonymous",
            },
            address: Bucket::of(context, chain, config).address().into_owned(),
            prefix: &config.prefix,
            status: Health::Ok,
            verified: true,
            finding: String::new(),
            fix: None,
            ms: millis(context.backend.now().saturating_sub(started)),
            sample: None,
            found: Vec::new(),
            is_silent: false,
            credential_name: &config.credential_name,
        };
        findings.into_iter().for_each(|finding| report.add(finding));
        report
    }

    /// Adds a finding to the report. An error replaces the text of earlier findings, and the report keeps the fix of
    /// the worst finding.
    fn add(&mut self, Finding { health, text, fix }: Finding) {
        if health == Health::Error {
            self.finding.clear();
        }
        self.finding = [&*self.finding, &text].join(" ").trim().into();
        if health >= self.status && health != Health::Ok {
            let of_credential =
                |fix: String, part| fix.replace(&format!(" X_{part}"), &format!(" {}_{part}", self.credential_name));
            let fix = CREDENTIAL_PARTS.into_iter().fold(fix, of_credential);
            self.fix = Some(fix.replace(" X_", &format!(" {}_", self.name))).filter(|fix| !fix.is_empty());
        }
        self.status = self.status.max(health);
        self.verified = self.status < Health::Unverified;
    }
}

/// Returns the settings to show: those that the operator has set, and the defaults that are hard to guess.
fn settings(config: &Config) -> Map<String, Value> {
    let mut settings = config.shown.clone();
    settings.retain(|name, _| name != "ROUTES" && !name.ends_with("_BUCKET_URL"));
    settings.insert("ACCESS".into(), serde_json::json!(config.access.rules.default));
    settings.insert("RESPECT_DELETES".into(), config.writing.respects_deletes().into());
    settings.insert("SUBREQUEST_LIMIT".into(), config.subrequest_limit.into());
    settings.insert("TIMEOUT_MS".into(), millis(config.timeout).into());
    settings
}
