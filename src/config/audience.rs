//! Who may read a key, by `ACCESS`, `PRIVATE_FOLDERS` and the `access` of routes. Everything here is a pure function.
//!
//! Some buckets take several spellings for one key: they merge slashes, or ignore case or the form of an accent. So a
//! rule that restricts applies to every such spelling of its prefix, and a rule that opens applies only to the exact one.

use serde::Serialize;
use serde_json::Value;

use super::route::{Route, key_prefix};
use super::routes::Routes;
use super::site::Site;
use super::values::{Fix, list, text};
use crate::protocol::key::{Key, tidy_slashes};
use crate::protocol::unicode::decomposed;

/// The variants are in order, from the widest audience to the narrowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Audience {
    Public,
    /// Those who have signed in with `TEAM_PASSWORD`, and those who may read `Signed` files.
    Team,
    /// Holders of a signature or a token that was made with a client key.
    Signed,
}

pub struct AccessRules {
    /// The value of `ACCESS`.
    pub default: Audience,
    /// Each has its trailing slash.
    pub private_folders: Vec<String>,
    folded_private_folders: Vec<String>,
    /// The routes that have `access`, in the order of `ROUTES`.
    rules: Vec<Rule>,
    /// `STRIP_PATH`. A rule that has been written with it in front of its prefix still restricts.
    strip_path: Option<String>,
}

struct Rule {
    route: Route,
    audience: Audience,
    folded_prefix: String,
    has_chain: bool,
}

impl Audience {
    pub(super) fn parse(value: &Value) -> Result<Self, Fix> {
        match text(value).unwrap_or_default().to_ascii_lowercase().as_str() {
            "public" => Ok(Self::Public),
            "team" => Ok(Self::Team),
            "signed" => Ok(Self::Signed),
            _ => Err(r#"write "public", "team" or "signed""#.into()),
        }
    }
}

impl AccessRules {
    pub(super) fn new(
        default: Audience,
        private_folders: Vec<String>,
        routes: &Routes,
        strip_path: Option<&str>,
    ) -> Self {
        let rule = |route: &Route, has_chain| {
            Some(Rule { audience: route.access?, folded_prefix: fold(&route.prefix), route: route.clone(), has_chain })
        };
        let with_chains = routes.listed.iter().filter_map(|route| rule(route, true));
        let mut rules: Vec<_> =
            with_chains.chain(routes.access_only.iter().filter_map(|route| rule(route, false))).collect();
        rules.sort_by_key(|rule| rule.route.number);
        Self {
            default,
            folded_private_folders: private_folders.iter().map(|folder| fold(folder)).collect(),
            private_folders,
            rules,
            strip_path: strip_path.map(str::to_owned),
        }
    }

    /// Whether some keys have another rule than `ACCESS`.
    pub fn depend_on_key(&self) -> bool {
        !self.rules.is_empty() || !self.private_folders.is_empty()
    }

    /// Whether any rule has this audience.
    pub fn has(&self, audience: Audience) -> bool {
        self.default == audience
            || self.rules.iter().any(|rule| rule.audience == audience)
            || (audience == Audience::Signed && !self.private_folders.is_empty())
    }

    /// The first rule that matches decides, or else `ACCESS` does. A later rule can only restrict, and only if it is
    /// narrower than that one. So a folder that is fenced off stays so wherever its route stands in the list.
    pub fn audience(&self, routes: &Routes, site: &Site, key: &Key) -> Audience {
        if !self.depend_on_key() {
            return self.default;
        }
        let spellings = self.spellings(site, key);
        let is_inside = |folder: &String| {
            spellings.iter().any(|name| name.starts_with(folder) || folder.strip_suffix('/') == Some(name))
        };
        if self.folded_private_folders.iter().any(is_inside) {
            return Audience::Signed;
        }

        let serving = routes.route_for(site, key).route;
        // A route that has a chain speaks for the keys that it serves, and not for those that an earlier route takes.
        let speaks_here = |rule: &Rule| !rule.has_chain || rule.route.number == serving.number;
        let deciding = self.rules.iter().find(|rule| {
            speaks_here(rule) && key.as_str().starts_with(&rule.route.prefix) && rule.route.meet(site).is_some()
        });
        let is_overruled = |rule: &Rule| {
            let comes_after = |deciding: &Rule| deciding.route.number < rule.route.number;
            deciding.is_some_and(|deciding| comes_after(deciding) && !is_narrower(&rule.route, &deciding.route))
        };
        let restricting = self.rules.iter().filter(|rule| {
            let is_of_bucket = rule.route.s3_bucket == site.s3_bucket;
            let is_for_all_buckets = rule.route.s3_bucket.is_none() && !rule.has_chain;
            spellings.iter().any(|name| name.starts_with(&rule.folded_prefix))
                && (is_of_bucket || is_for_all_buckets)
                && rule.route.meet_host(&site.host).is_some()
                && (speaks_here(rule) || is_narrower(&rule.route, serving))
                && !is_overruled(rule)
        });
        let decided = deciding.map_or(self.default, |rule| rule.audience);
        restricting.map(|rule| rule.audience).fold(decided, Audience::max)
    }

    /// The folded key, alone and as its URLs have it.
    fn spellings(&self, site: &Site, key: &Key) -> Vec<String> {
        let in_urls = site.s3_bucket.iter().chain(&self.strip_path).map(|folder| format!("{folder}/{}", key.as_str()));
        in_urls.map(|path| fold(&path)).chain([fold(key.as_str())]).collect()
    }
}

/// Whether `route` has a longer prefix than `other`, or has as long a one and names its host more exactly.
fn is_narrower(route: &Route, other: &Route) -> bool {
    let exactness = |route: &Route| (route.host.is_some(), !route.names_tenant(), route.tenants.is_some());
    (route.prefix.len(), exactness(route)) > (other.prefix.len(), exactness(other))
}

/// One spelling for all the names that some bucket takes to be the same.
fn fold(name: &str) -> String {
    // Letters are lowered one by one, because `str::to_lowercase` spells a sigma by what follows it.
    decomposed(&tidy_slashes(name)).chars().flat_map(char::to_lowercase).collect()
}

pub(super) fn private_folders(value: &Value) -> Result<Vec<String>, Fix> {
    let folder = |name: &String| {
        let prefix = key_prefix(&name.trim_start_matches("./").trim_end_matches("/*").into()).ok()?;
        let is_key = Key::new(prefix.clone()).is_ok() && !name.contains("://");
        is_key.then(|| format!("{}/", prefix.trim_end_matches('/')))
    };
    let folders = list(value)?.iter().map(folder).collect::<Option<_>>();
    folders.ok_or_else(|| r#"list folders as their keys start, such as "invoices/, exports/""#.into())
}
