//! Variables that look like the Worker's own and are not read, such as `CORS_ORIGIN`.
//!
//! Such variables are normally only reported, because an upgrade must not take a site down. Requests are refused only
//! if the intended variable would protect something, as `ACCESS` does.

use serde_json::Value;

use super::audience::Audience;
use super::routes::Routes;
use super::values::{flag, tables, text, unquoted};
use super::variables::{Problems, Reader};

/// Pairs of a word that people may write and the word that the Worker uses. Names are compared without their
/// underscores.
const SYNONYMS: [(&str, &str); 11] = [
    ("FALLBACK", "READONLY"),
    ("PRIMARY", "MAIN"),
    ("SECRETKEY", "SECRETACCESSKEY"),
    ("MAINURL", "MAINBUCKETURL"),
    ("READONLYURL", "READONLYBUCKETURL"),
    ("ALLOWEDORIGINS", "CORSORIGINS"),
    ("BUCKETPREFIX", "PREFIX"),
    ("ACCESSMODE", "ACCESS"),
    ("PRIVATEPREFIXES", "PRIVATEFOLDERS"),
    ("PRIVATEDIRS", "PRIVATEFOLDERS"),
    ("PRIVATEPATHS", "PRIVATEFOLDERS"),
];

pub fn find(reader: &mut Reader, routes: &Routes) -> Problems {
    let environment = reader.environment;
    let mut ignored = Problems::default();
    reader.known.push("READONLY_BUCKET_URL".into());
    let is_read = |name: &str| routes.names.iter().any(|bucket| name.strip_suffix("_BUCKET_URL") == Some(bucket));
    let bindings = environment.bindings.iter().filter(|name| !environment.r2_bindings.contains(name));
    let names: Vec<_> = environment.variables.keys().chain(bindings).filter(|name| reader.is_set(name)).collect();
    for name in names {
        let value = environment.variables.get(name).map(unquoted).unwrap_or_default();
        let is_known = reader.known.contains(name);
        match meant(name, &reader.known).filter(|meant| !is_known && is_plausible(name, meant, &value)).cloned() {
            Some(meant) if !is_overruled(reader, &meant, &value) && protects(&meant, &value, routes) => {
                reader.complain(
                    name,
                    &format!(
                        "did you mean {meant}? That protects something, so nothing is served until one is renamed"
                    ),
                );
            }
            Some(meant) => ignored.add_misspelling(name, &meant),
            None if name.ends_with("_BUCKET_URL") && !is_read(name) => {
                let bucket = name.trim_end_matches("_BUCKET_URL");
                ignored.add(
                    name,
                    &format!(
                        "it is in no chain, and is ignored; did you mean to list {bucket} in FALLBACKS or ROUTES?"
                    ),
                );
            }
            None if !is_known && is_rule_for_bucket(name, routes) => {
                ignored
                    .add(name, "it is ignored, and protects nothing; use PRIVATE_FOLDERS, or give a route an access");
            }
            None => {}
        }
    }
    ignored
}

/// Whether the name is like `EXPORTS_ACCESS`. Who may read is a matter of routes, and not of buckets.
fn is_rule_for_bucket(name: &str, routes: &Routes) -> bool {
    let bucket = name.strip_suffix("_ACCESS").or(name.strip_suffix("_PRIVATE_FOLDERS"));
    bucket.is_some_and(|bucket| routes.names.iter().any(|known| known == bucket))
}

fn meant<'a>(name: &str, known: &'a [String]) -> Option<&'a String> {
    let plain = |name: &str| name.to_ascii_uppercase().replace(['_', '-', ' '], "");
    let spellings = [plain(name), SYNONYMS.iter().fold(plain(name), |name, (other, real)| name.replace(other, real))];
    let distances = known
        .iter()
        .flat_map(|real| spellings.iter().map(move |spelling| (strsim::osa_distance(spelling, &plain(real)), real)));
    // In a short name, two changes make another word.
    distances
        .filter(|(distance, real)| *distance <= if real.len() > 10 { 2 } else { 1 })
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, real)| real)
}

/// Whether the variable could really be a misspelling. `ROUTER` and `MAIL_REGION` are close to the Worker's names, but
/// probably belong to other software.
fn is_plausible(name: &str, meant: &str, value: &Value) -> bool {
    if meant == "ROUTES" {
        return tables(value, "route", |route| {
            route.get("buckets").or(route.get("access")).map(drop).ok_or_else(String::new)
        })
        .is_ok();
    }
    !["MAIL_", "EMAIL_", "DOMAIN_"].iter().any(|word| name.starts_with(word))
}

/// Whether the intended variable is set too, which makes the misspelt one harmless. The exception is a misspelt
/// `ACCESS` that is stricter than the real one, which would leave the files open by mistake.
fn is_overruled(reader: &Reader, meant: &str, value: &Value) -> bool {
    let audience = |value: &Value| Audience::parse(&unquoted(value)).unwrap_or(Audience::Public);
    let real = reader.environment.variables.get(meant).map_or(Audience::Public, audience);
    reader.is_set(meant) && audience(value) <= real
}

fn protects(meant: &str, value: &Value, routes: &Routes) -> bool {
    match meant {
        "ACCESS" => !text(value).is_ok_and(|word| word.eq_ignore_ascii_case("public")),
        "ROUTES" | "PRIVATE_FOLDERS" | "MIRROR_WRITES_TO" => true,
        "RESPECT_DELETES" => flag(value) == Ok(true),
        _ => routes
            .buckets
            .iter()
            .any(|bucket| bucket.is_private() && meant.strip_suffix("_PREFIX") == Some(&bucket.name)),
    }
}
