//! What `check` says of each route: its chain, who can read it, and whether that publishes a private bucket.

use serde::Serialize;

use crate::config::{Audience, Config, Route, Site};

#[derive(Serialize)]
pub struct RouteReport<'a> {
    /// The default route and the entries of `PRIVATE_FOLDERS` have no number.
    number: Option<usize>,
    host: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    s3_bucket: Option<&'a str>,
    prefix: &'a str,
    /// It is empty for a route that serves nothing, or that only says who may read.
    buckets: Vec<&'a str>,
    access: Audience,
    /// All of the above as a sentence.
    summary: String,
}

pub fn reports(config: &Config) -> Vec<RouteReport<'_>> {
    let private_folders = config.access.rules.private_folders.iter().map(|prefix| RouteReport {
        number: None,
        host: None,
        s3_bucket: None,
        prefix,
        buckets: Vec::new(),
        access: Audience::Signed,
        summary: format!("The private folder {prefix} can be read by {}.", readers(config, Audience::Signed)),
    });
    private_folders.chain(config.routes.in_order().into_iter().map(|route| report(config, route))).collect()
}

fn report<'a>(config: &Config, route: &'a Route) -> RouteReport<'a> {
    let buckets: Vec<_> = route.buckets.iter().map(|bucket| bucket.name.as_str()).collect();
    let access = config.audience_of(route);
    let details = [
        route.host.as_ref().map(|host| format!("host {host}")),
        route.s3_bucket.as_ref().map(|name| format!("S3 bucket {name}")),
        (!route.prefix.is_empty()).then(|| format!("prefix {}", route.prefix)),
        (!buckets.is_empty()).then(|| buckets.join(" → ")),
    ];
    let details = details.into_iter().flatten().collect::<Vec<_>>().join(", ");
    let has_chain = config.routes.all().any(|other| other.number == route.number);
    let verdict = if has_chain && buckets.is_empty() {
        "serves nothing".to_owned()
    } else {
        format!("can be read by {}", readers(config, access))
    };
    RouteReport {
        number: route.number,
        host: route.host.as_deref(),
        s3_bucket: route.s3_bucket.as_deref(),
        prefix: &route.prefix,
        buckets,
        access,
        summary: format!("{} ({details}) {verdict}.", route.name()),
    }
}

fn readers(config: &Config, audience: Audience) -> &'static str {
    match (audience, config.access.client_keys.is_empty()) {
        (Audience::Public, _) => "anyone (public)",
        (Audience::Team, _) => "those who have signed in, and holders of a signed link (team)",
        (Audience::Signed, false) => "holders of a signed link (signed)",
        (Audience::Signed, true) => "nobody, since there are no CLIENT_KEYS (signed)",
    }
}

/// One warning for each private bucket that strangers can read. To publish one is often meant, so the check still passes.
pub fn warnings(config: &Config, own_site: &Site) -> Vec<String> {
    let exposures = config.exposures();
    let mut warnings: Vec<_> = config.shared_storage().iter().map(|shared| shared.describe() + ".").collect();
    warnings.extend(own_site.s3_bucket.iter().map(|name| {
        format!(
            "This host starts with the name of the S3 bucket {name}, so its plain URLs go to that bucket and not to the default \
             one. If that is not meant, rename the s3_bucket."
        )
    }));
    for bucket in &config.routes.buckets {
        let mut prefixes: Vec<_> = exposures
            .iter()
            .filter(|exposure| exposure.bucket == bucket.name)
            .map(|exposure| exposure.prefix)
            .collect();
        prefixes.dedup_by(|prefix, earlier| prefix.starts_with(*earlier));
        let extent = match prefixes[..] {
            [] => continue,
            [""] if config.access.rules.depend_on_key() => "all that no stricter rule covers".to_owned(),
            [""] => "every file".to_owned(),
            _ => format!("the files under {}", prefixes.join(", ")),
        };
        warnings.push(format!(
            "Bucket {} is private, and anyone can read {extent} in it through the Worker. If that is not meant, set \
             ACCESS to \"team\", or list the private folders in PRIVATE_FOLDERS.",
            bucket.name
        ));
    }
    warnings
}
