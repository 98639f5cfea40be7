//! `GET /.fallback/check`: tries on the real buckets all that the settings will need of them.

mod fixes;
mod mirror;
mod reading;
mod writing;

use std::rc::Rc;
use std::time::Duration;

use fixes::{Finding, Health};
use futures_util::future::join_all;
use reading::Reading;
use serde::Serialize;
use serde_json::{Map, Value};

use super::input::Address;
use crate::api::replies::json;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::Bucket;
use crate::config::{BucketConfig, Chain, Config, Location, Problem, RouteMatch, TENANT};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::time::millis;

const MOST_KEYS: usize = 8;
/// The tenant name to try when neither the settings nor the operator name one.
const SOME_TENANT: &str = "bucket-fallback-check";

#[derive(Serialize)]
struct Report<'a> {
    /// Whether every bucket was verified and there are no `problems`. There may still be warnings.
    ok: bool,
    version: &'static str,
    buckets: Vec<BucketReport<'a>>,
    /// The problems that belong to no single bucket, such as an ignored variable.
    problems: Vec<String>,
    routes: Vec<RouteReport<'a>>,
    settings: Map<String, Value>,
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
}

#[derive(Serialize)]
struct RouteReport<'a> {
    number: Option<usize>,
    host: Option<&'a str>,
    prefix: &'a str,
    buckets: Vec<&'a str>,
}

/// A bucket, and a chain in which to try it.
struct Subject<'a> {
    config: &'a Rc<BucketConfig>,
    chain: Chain<'a>,
}

pub async fn check<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let given = info.target.parameters().filter(|(name, value)| *name == "key" && !value.is_empty()).take(MOST_KEYS);
    let addresses =
        given.map(|(_, given)| Address::parse(config, given, info.host.clone())).collect::<Result<Vec<_>, _>>()?;
    let keys: &Vec<_> = &addresses.iter().map(|address| &address.key).chain(&config.not_found_file).cloned().collect();
    let tenant = addresses.iter().find_map(|address| config.routes.route_for(&address.host, &address.key).tenant);

    let subjects = subjects(config, tenant.as_deref().unwrap_or(SOME_TENANT));
    let mut buckets = join_all(subjects.iter().map(|subject| read(context, info, subject, keys))).await;
    let samples: Vec<_> = buckets.iter().flat_map(|bucket| bucket.found.clone()).collect();
    for (Subject { config: bucket, chain }, report) in subjects.iter().zip(&mut buckets) {
        for nesting in
            config.routes.nestings.iter().filter(|nesting| nesting.is_certain && nesting.outer.name == bucket.name)
        {
            let text =
                format!("Its folder {} holds bucket {}, and is hidden from it.", nesting.folder, nesting.inner.name);
            report.add(Health::Warning.because(text, "To use all of it, give each of the two a prefix of its own."));
        }
        let is_main = chain.main.name == bucket.name;
        if is_main && report.status != Health::Error && writing::is_needed(config, chain) {
            report.add(writing::prove(context, chain, &samples).await.unwrap_or_else(|finding| finding));
        }
    }

    let main = subjects.iter().find(|subject| subject.chain.main.name == subject.config.name);
    let mirror = config.routes.mirror.as_ref().filter(|_| info.target.parameter("mirror") != Some("skip"));
    if let Some((mirror, Subject { chain, .. })) = mirror.zip(main) {
        let started = context.backend.now();
        let finding = mirror::prove(context, chain).await.unwrap_or_else(|finding| finding);
        buckets.push(BucketReport::new(context, mirror, chain, started, [finding]));
    }
    let ignored = config.ignored.0.iter().map(|Problem { variable, fix, .. }| format!("{variable}: {fix}"));
    let absent = keys.iter().filter(|key| buckets.iter().all(|bucket| !bucket.found.contains(key)));
    let problems: Vec<_> =
        ignored.chain(absent.map(|key| format!("No bucket serves the key {:?}.", key.as_str()))).collect();
    let routes = config.routes.all().map(|route| RouteReport {
        number: route.number,
        host: route.host.as_deref(),
        prefix: &route.prefix,
        buckets: route.buckets.iter().map(|bucket| bucket.name.as_str()).collect(),
    });
    Ok(json(&Report {
        ok: problems.is_empty() && buckets.iter().all(|bucket| bucket.verified),
        version: env!("CARGO_PKG_VERSION"),
        buckets,
        problems,
        routes: routes.collect(),
        settings: settings(config),
    }))
}

/// Returns each bucket once. A chain with fallbacks is preferred, because it needs more permissions. A bucket with
/// `{tenant}` in its URL is returned once for each tenant.
fn subjects<'a>(config: &'a Config, tenant: &str) -> Vec<Subject<'a>> {
    let mut subjects: Vec<Subject> = Vec::new();
    for bucket in &config.routes.buckets {
        let routes = |has_fallbacks| {
            config.routes.all().filter(move |route| route.has(bucket) && route.has_fallbacks() == has_fallbacks)
        };
        for route in routes(true).chain(routes(false)) {
            let listed = route
                .tenants
                .as_ref()
                .filter(|listed| bucket.address().contains(TENANT) || !listed.iter().any(|other| other == tenant));
            for tenant in listed.map_or(vec![tenant], |listed| listed.iter().map(String::as_str).collect()) {
                let is_same = |other: &Subject| {
                    other.config.name == bucket.name
                        && (!bucket.address().contains(TENANT) || other.chain.tenant.as_deref() == Some(tenant))
                };
                // A bucket that needs a tenant can be reached only through a route that names tenants.
                if !subjects.iter().any(is_same) && (route.names_tenant() || !bucket.needs_tenant()) {
                    let chain = RouteMatch::new(route, Some(tenant)).into_chain();
                    subjects.extend(chain.map(|chain| Subject { config: bucket, chain }));
                }
            }
        }
    }
    subjects
}

async fn read<'a, B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    subject: &Subject<'a>,
    keys: &[Key],
) -> BucketReport<'a> {
    let Subject { config, chain } = subject;
    let host = &info.host;
    // `dev` always has the S3 endpoint, also over a website, which can never be listed.
    let may_be_website = !config.has_credential() && info.target.parameter("listing") == Some("optional");
    let settings = context.config();
    let started = context.backend.now();
    let bucket = Bucket::of(context, chain, config);
    let mut reading = Reading {
        bucket,
        is_fallback: settings.routes.fallbacks().any(|fallback| fallback.name == config.name),
        must_list: (settings.writing.bucket_name.is_some() && !may_be_website)
            || (settings.writing.has_migration && chain.has_fallbacks()),
        is_source: settings.writing.copies(chain) && chain.fallbacks.iter().any(|other| other.name == config.name),
        host,
        keys,
        findings: Vec::new(),
        found: Vec::new(),
        sample: None,
    };
    let stop = reading.prove().await.err();
    let findings = reading.findings.into_iter().chain(stop);
    let sample = reading.sample.map(|key| key.as_str().to_owned());
    BucketReport { sample, found: reading.found, ..BucketReport::new(context, config, chain, started, findings) }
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
    settings.insert("ACCESS".into(), if config.access.is_signed { "signed" } else { "public" }.into());
    settings.insert("RESPECT_DELETES".into(), config.writing.respects_deletes().into());
    settings.insert("SUBREQUEST_LIMIT".into(), config.subrequest_limit.into());
    settings.insert("TIMEOUT_MS".into(), millis(config.timeout).into());
    settings
}
