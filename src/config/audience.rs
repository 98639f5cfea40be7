//! Who may read a key, by `ACCESS`, `PRIVATE_FOLDERS` and the `access` of routes. Everything here is a pure function.
//!
//! Some buckets take several spellings for one key: they merge slashes, or ignore case or the form of an accent. So a
//! rule that restricts applies to every such spelling of its prefix, and a rule that opens applies only to the exact one.

use percent_encoding::percent_decode_str;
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
    private_prefixes: Vec<LoosePrefix>,
    /// The routes that have `access`, in the order of `ROUTES`.
    rules: Vec<Rule>,
    /// `S3_BUCKET_NAME` and `STRIP_PATH`, either of which a URL may have before a key.
    default_bucket: Option<String>,
    strip_path: Option<String>,
}

struct Rule {
    route: Route,
    audience: Audience,
    prefix: LoosePrefix,
    has_chain: bool,
}

/// A prefix in folded form, as it was written and as it would be if it had been copied from a URL.
struct LoosePrefix([String; 2]);

/// A key in folded form, after a folder that stands before it in its URL or in a bucket. People write fences either way.
struct Spelling {
    name: String,
    /// A prefix must be longer than this to count. Otherwise a fence around `media/` would close all of the bucket `media`.
    folder_length: Option<usize>,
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
        default_bucket: Option<&str>,
        strip_path: Option<&str>,
    ) -> Self {
        let rule = |route: &Route| {
            let has_chain = routes.all().any(|other| other.number == route.number);
            Some(Rule {
                audience: route.access?,
                prefix: LoosePrefix::new(&route.prefix),
                route: route.clone(),
                has_chain,
            })
        };
        Self {
            default,
            private_prefixes: private_folders.iter().map(|folder| LoosePrefix::new(folder)).collect(),
            private_folders,
            rules: routes.in_order().into_iter().filter_map(rule).collect(),
            default_bucket: default_bucket.map(str::to_owned),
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

    /// The strictest rule that covers the key wins, except that the deciding rule overrules the wider ones after it. Without
    /// a deciding rule, `ACCESS` takes its place and overrules nothing.
    pub fn audience(&self, routes: &Routes, site: &Site, key: &Key) -> Audience {
        if !self.depend_on_key() {
            return self.default;
        }
        let serving = routes.route_for(site, key).route;
        let spellings = &self.spellings(site, serving, key);
        if self.private_prefixes.iter().any(|folder| folder.covers(spellings) || folder.names(spellings)) {
            return Audience::Signed;
        }
        let deciding = self.rules.iter().find(|rule| rule.can_decide(site, serving, key));
        let covering = self.rules.iter().filter(|rule| rule.prefix.covers(spellings) && self.reaches(rule, site));
        let standing = covering.filter(|rule| !deciding.is_some_and(|deciding| deciding.overrules(rule)));
        standing.map(|rule| rule.audience).fold(deciding.map_or(self.default, |rule| rule.audience), Audience::max)
    }

    /// Whether a rule can restrict keys on this site. A rule of the default bucket can do so in every bucket.
    fn reaches(&self, rule: &Rule, site: &Site) -> bool {
        let bucket_name = site.s3_bucket.as_ref().or(self.default_bucket.as_ref());
        let endpoint = bucket_name.and_then(|name| site.host.strip_prefix(name)?.strip_prefix('.'));
        let is_on_host =
            [Some(site.host.as_str()), endpoint].into_iter().flatten().any(|host| rule.route.meet_host(host).is_some());
        is_on_host && (rule.route.s3_bucket.is_none() || rule.route.s3_bucket == site.s3_bucket)
    }

    fn spellings(&self, site: &Site, serving: &Route, key: &Key) -> Vec<Spelling> {
        let after = |folder: &str| {
            let folder = fold(&format!("{folder}/"));
            Spelling { name: [folder.as_str(), &fold(key.as_str())].concat(), folder_length: Some(folder.len()) }
        };
        let in_url = self.strip_path.iter().chain(self.default_bucket.iter().filter(|_| site.s3_bucket.is_none()));
        let in_buckets = serving.buckets.iter().map(|bucket| &bucket.prefix).filter(|prefix| !prefix.is_empty());
        let mut spellings: Vec<_> = in_url.chain(in_buckets).map(|folder| after(folder)).collect();
        // The name of another S3 bucket can be fenced off as a whole, because to a visitor it looks like a folder.
        spellings.extend(site.s3_bucket.iter().map(|name| Spelling { folder_length: None, ..after(name) }));
        spellings.push(Spelling { name: fold(key.as_str()), folder_length: None });
        spellings
    }
}

impl Rule {
    /// Whether the rule may open this key. It must match exactly, and a route that has a chain must be the one that serves it.
    fn can_decide(&self, site: &Site, serving: &Route, key: &Key) -> bool {
        key.as_str().starts_with(&self.route.prefix)
            && self.route.meet(site).is_some()
            && (!self.has_chain || self.route.number == serving.number)
    }

    fn overrules(&self, other: &Self) -> bool {
        let is_other_buckets_chain = other.has_chain && other.route.s3_bucket != self.route.s3_bucket;
        is_other_buckets_chain || (self.route.number < other.route.number && self.narrowness() > other.narrowness())
    }

    /// A longer prefix is narrower. Between prefixes of one length, the rule that names its host more exactly is.
    fn narrowness(&self) -> impl Ord + use<> {
        let route = &self.route;
        (route.prefix.len(), route.host.is_some(), !route.names_tenant(), route.tenants.is_some())
    }
}

impl LoosePrefix {
    fn new(prefix: &str) -> Self {
        Self([fold(prefix), fold(&percent_decode_str(prefix).decode_utf8_lossy())])
    }

    fn covers(&self, spellings: &[Spelling]) -> bool {
        let is_inside = |prefix: &String, spelling: &Spelling| {
            spelling.name.starts_with(prefix) && spelling.folder_length.is_none_or(|length| prefix.len() > length)
        };
        self.0.iter().any(|prefix| spellings.iter().any(|spelling| is_inside(prefix, spelling)))
    }

    /// Whether the folder is really a file, such as `backup.sql`.
    fn names(&self, spellings: &[Spelling]) -> bool {
        self.0.iter().any(|folder| spellings.iter().any(|spelling| folder.strip_suffix('/') == Some(&spelling.name)))
    }
}

/// Whether a fence around this prefix could hold anything. It cannot if the text is a URL, or several folders in one.
pub(super) fn is_plausible_fence(prefix: &str) -> bool {
    let is_list = ["/ ", "/,", ";"].iter().any(|separator| prefix.contains(separator));
    !is_list && !prefix.contains(":/") && Key::new(format!("{prefix}x")).is_ok()
}

/// One spelling for all the names that some bucket takes to be the same.
fn fold(name: &str) -> String {
    // Letters are lowered one by one, because `str::to_lowercase` spells a sigma by what follows it.
    decomposed(&tidy_slashes(name)).chars().flat_map(char::to_lowercase).collect()
}

pub(super) fn private_folders(value: &Value) -> Result<Vec<String>, Fix> {
    let folder = |name: &String| {
        let prefix = key_prefix(&name.trim_start_matches("./").trim_end_matches("/*").into()).ok()?;
        let is_key = Key::new(prefix.clone()).is_ok() && is_plausible_fence(&prefix);
        is_key.then(|| format!("{}/", prefix.trim_end_matches('/')))
    };
    let folders = list(value)?.iter().map(folder).collect::<Option<_>>();
    folders.ok_or_else(|| r#"list folders as their keys start, such as "invoices/, exports/""#.into())
}
