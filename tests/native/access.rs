//! No spelling of a URL, state of the cache or token yields a key that its rule forbids.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_executor::block_on;
use http::Method;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::config::blamed;
use super::fake::{Site, request};
use super::seeded;
use crate::backend::ProxyBackend;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::encode_path;
use crate::protocol::sigv4::{AMAZON, Credentials, Secret, sign};

const RULES: [&str; 3] = ["public", "team", "signed"];
/// No folder is inside another, so the test knows each key's rule without the code under test.
const FOLDERS: [&str; 4] = ["a b/", "a+b/", "fork/", "wp/"];
const FILES: [&str; 2] = ["index.html", "k"];

#[derive(Clone, Copy, Debug)]
enum Visitor {
    Stranger,
    Member,
    /// A token for one folder of the default bucket.
    Token(&'static str),
    ForgedToken,
    /// A signature by the client key that reaches only `a b/` in the default bucket.
    NarrowKey,
}

fn visitors() -> impl Strategy<Value = Visitor> {
    let plain = select(&[Visitor::Stranger, Visitor::Member, Visitor::ForgedToken, Visitor::NarrowKey][..]);
    prop_oneof![3 => plain, 1 => select(&FOLDERS[..]).prop_map(Visitor::Token)]
}

fn token(secret: &str, prefix: &str) -> String {
    let parts = [json!({ "alg": "HS256", "kid": "app" }), json!({ "aud": "media.test", "prefix": prefix, "exp": 9e9 })];
    let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("/.fallback/token/{signed}.{}", URL_SAFE_NO_PAD.encode(Secret::new(secret.into()).mac(&signed)))
}

fn sign_in(site: &Site) -> String {
    let seen = block_on(site.visit(request(Method::POST, "/.fallback/login", &[]), b"password=hush"));
    seen.header("set-cookie").unwrap().split(';').next().unwrap().to_owned()
}

/// Each object's content is its S3 bucket, its rule and its key.
fn site_with(default: &str, rules: [&str; 4], exports: &str) -> Site {
    let mut routes = vec![json!({ "s3_bucket": "exports", "buckets": "EXPORTS", "access": exports })];
    routes.extend(FOLDERS.iter().zip(rules).map(|(prefix, access)| json!({ "prefix": prefix, "access": access })));
    let narrow = json!({ "id": "narrow", "secret": "secret", "access": "read", "prefix": "a b/", "buckets": "fork" });
    let site = Site::new(&json!({
        "ACCESS": default, "ROUTES": routes, "TEAM_PASSWORD": "hush", "S3_BUCKET_NAME": "fork", "STRIP_PATH": "/uploads",
        "INDEX_FILE": "index.html", "NOT_FOUND_FILE": "a+b/k", "READONLY_EDGE_TTL": 60, "EXPORTS_EDGE_TTL": 60,
        "EXPORTS_BUCKET_URL": "https://exports.test/root",
        "CLIENT_KEYS": [{ "id": "app", "secret": "secret", "access": "read" }, narrow],
    }));
    site.fake.cache.is_on.set(true);
    for (folder, rule) in FOLDERS.into_iter().zip(rules).chain([("", default)]) {
        for key in FILES.map(|file| format!("{folder}{file}")) {
            site.fake.put("readonly", &key, format!("fork|{rule}|{key}"));
            site.fake.put("exports", &key, format!("exports|{exports}|{key}"));
        }
    }
    site
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn nobody_gets_a_key_that_its_rule_forbids(
        (default, exports) in (select(&RULES[..]), select(&RULES[..])),
        rules in prop::array::uniform4(select(&RULES[..])),
        visits in prop::collection::vec((
            visitors(),
            "/(fork/|exports/|uploads/|%75ploads/|/){0,2}((a%20b|a\\+b|a%2Bb|A%20B|fork|wp)(/|%2F|//|/%2e%2e/|))?(k|index.html|)",
            any::<bool>(),
        ), 30),
    ) {
        let site = site_with(default, rules, exports);
        let cookie = sign_in(&site);
        for (visitor, path, is_warm) in visits {
            if is_warm {
                site.get(&(token("secret", "") + &path));
                site.send(Method::GET, &path, &[("cookie", &cookie)]);
            }
            let seen = match visitor {
                Visitor::Stranger => site.get(&path),
                Visitor::Member => site.send(Method::GET, &path, &[("cookie", &cookie)]),
                Visitor::Token(prefix) => site.get(&(token("secret", prefix) + &path)),
                Visitor::ForgedToken => site.get(&(token("guess", "") + &path)),
                Visitor::NarrowKey => {
                    let mut signed = request(Method::GET, &path, &[]);
                    let credentials = Credentials::new("narrow".into(), Secret::new("secret".into()), None);
                    sign(&mut signed, &credentials, "auto", &AMAZON, site.fake.now());
                    block_on(site.visit(signed, b""))
                }
            };
            let [bucket, rule, key] = seen.text().split('|').collect::<Vec<_>>()[..] else { continue };
            let is_allowed = match visitor {
                Visitor::Stranger => rule == "public",
                Visitor::Member => rule != "signed",
                Visitor::Token(prefix) => bucket == "fork" && key.starts_with(prefix),
                Visitor::ForgedToken => false,
                Visitor::NarrowKey => bucket == "fork" && key.starts_with("a b/"),
            };
            prop_assert!(is_allowed, "{visitor:?} got {} from {path}", seen.text());
            let caching = seen.headers.text("cache-control").unwrap_or_default();
            prop_assert!(rule == "public" || caching.starts_with("private") || caching == "no-store", "{path}: {caching}");
        }
        // Refusing everything would pass the checks above.
        for (folder, rule) in FOLDERS.into_iter().zip(rules) {
            let path = format!("/uploads/{}k", encode_path(folder));
            prop_assert_eq!(site.get(&path).status == 200, rule == "public");
            prop_assert_eq!(site.send(Method::GET, &path, &[("cookie", &cookie)]).status == 200, rule != "signed");
            prop_assert_eq!(site.get(&format!("{}/{}k", token("secret", folder), encode_path(folder))).status, 200);
        }
    }
}

/// The rule of a key on `a.test`, as a stranger and a member of the team find it.
fn rule_of(default: &str, routes: &Value, key: &str) -> &'static str {
    let key_settings = json!({ "id": "app", "secret": "secret", "access": "read" });
    let site = Site::new(
        &json!({ "ACCESS": default, "ROUTES": routes, "TEAM_PASSWORD": "hush", "CLIENT_KEYS": key_settings }),
    );
    let is_refused =
        |cookie: &str| site.send(Method::GET, &format!("https://a.test/{key}"), &[("cookie", cookie)]).status == 403;
    RULES[usize::from(is_refused("")) + usize::from(is_refused(&sign_in(&site)))]
}

#[test]
fn the_first_rule_decides_and_a_narrower_one_may_restrict() {
    let fence = json!({ "prefix": "a/", "access": "signed" });
    let opening = json!({ "prefix": "a/open/", "access": "public" });
    let host = json!({ "host": "{tenant}.test", "buckets": "MAIN", "access": "public" });
    let own_chain = json!({ "prefix": "a/", "buckets": "MAIN" });
    for (default, routes, key, expected) in [
        ("public", json!([opening, fence]), "a/open/1", "public"),
        ("public", json!([fence, opening]), "a/open/1", "signed"),
        ("public", json!([opening, fence]), "/a/OPEN/1", "signed"),
        ("signed", json!([opening]), "A/open/1", "signed"),
        ("signed", json!([host, fence]), "a/1", "signed"),
        ("signed", json!([host, fence]), "b/1", "public"),
        ("public", json!([host, { "prefix": "a/", "buckets": "MAIN", "access": "team" }]), "a/1", "team"),
        ("public", json!([host, { "host": "a.test", "access": "team" }]), "b/1", "team"),
        ("public", json!([host, { "host": "b.test", "access": "team" }]), "b/1", "public"),
        ("signed", json!([own_chain, host]), "a/1", "signed"),
        ("signed", json!([own_chain, opening]), "a/open/1", "public"),
        ("public", json!([own_chain, { "host": "a.test", "buckets": "MAIN", "access": "team" }]), "a/1", "team"),
        (
            "public",
            json!([{ "prefix": "a/new/", "buckets": "MAIN" }, { "prefix": "a/", "buckets": "MAIN", "access": "team" }]),
            "a/new/1",
            "team",
        ),
        ("public", json!([{ "prefix": "a/", "buckets": "MAIN", "access": "public" }, fence]), "a/1", "signed"),
        ("team", json!([opening, { "host": "a.test", "buckets": "MAIN", "access": "team" }]), "a/open/1", "public"),
        ("public", json!([{ "prefix": "my%20docs/", "access": "signed" }]), "my%20docs/1", "signed"),
    ] {
        assert_eq!(rule_of(default, &routes, key), expected, "{key} under {default} and {routes}");
    }
}

#[test]
fn a_sign_in_lasts_thirty_days() {
    let site = site_with("team", ["team"; 4], "team");
    let cookie = sign_in(&site);
    let status_after = |days: u64| {
        site.fake.wait(days * 86_400);
        site.send(Method::GET, "/k", &[("cookie", &cookie)]).status
    };
    assert_eq!([29, 2].map(status_after), [200, 403]);
}

#[test]
fn settings_for_access_that_cannot_work_are_named() {
    let route = |route| json!({ "ROUTES": [route] });
    let client = json!({ "id": "a", "secret": "hush", "access": "read", "buckets": "hush" });
    let credential = json!({ "ACCESS": "public", "MAIN_ACCESS_KEY_ID": "hush", "MAIN_SECRET_ACCESS_KEY": "hush" });
    let with_credential = |name: &str, value: &str| {
        let mut settings = credential.clone();
        settings[name] = value.into();
        settings
    };
    for (settings, variable) in [
        (json!({ "ACCESS": "team" }), "TEAM_PASSWORD"),
        (json!({ "ACCESS": "public", "ACESS": "team" }), "ACESS"),
        (json!({ "PRIVATE_FOLDER": "hush/" }), "PRIVATE_FOLDER"),
        (json!({ "PRIVATE_FOLDERS": "*.hush" }), "PRIVATE_FOLDERS"),
        (json!({ "PRIVATE_FOLDERS": "https://hush.test/a" }), "PRIVATE_FOLDERS"),
        (json!({ "PRIVATE_FOLDERS": "hush/ exports/" }), "PRIVATE_FOLDERS"),
        (json!({ "PRIVATE_FOLDERS": ["hush/, exports/"] }), "PRIVATE_FOLDERS"),
        (route(json!({ "prefix": "./hush/", "access": "signed" })), "ROUTES"),
        (route(json!({ "prefix": "https://hush.test/a/", "access": "signed" })), "ROUTES"),
        (json!({ "ROUTE": [{ "prefix": "hush/", "access": "signed" }] }), "ROUTE"),
        (route(json!({ "prefix": "hush/", "access": "private" })), "ROUTES"),
        (route(json!({ "prefix": "hush/", "access": "", "buckets": "MAIN" })), "ROUTES"),
        (route(json!({ "prefix": "", "access": "public" })), "ROUTES"),
        (route(json!({ "s3_bucket": "hush", "access": "signed" })), "ROUTES"),
        (route(json!({ "s3_bucket": "hush", "buckets": "MAIN" })), "S3_BUCKET_NAME"),
        (json!({ "CLIENT_KEYS": client }), "CLIENT_KEYS"),
        (json!({ "STRIP_PATH": "https://hush.test/a" }), "STRIP_PATH"),
        (json!({ "READONLY_CREDENTIALS": "hush" }), "READONLY_CREDENTIALS"),
        (json!({ "READONLY_FORWARD_QUERY": "*" }), "READONLY_FORWARD_QUERY"),
        (with_credential("MAIN_FORWARD_QUERY", "hush"), "MAIN_FORWARD_QUERY"),
    ] {
        assert_eq!(blamed(&settings), [variable], "{settings}");
    }
}

#[test]
fn check_keeps_to_the_free_plan_however_many_chains_there_are() {
    for count in 1..=12 {
        let mut settings = json!({ "S3_BUCKET_NAME": "fork", "COPY_ON_READ": true, "ROUTES": [] });
        for index in 1..count {
            let names = [format!("NEW{index}"), format!("OLD{index}")];
            for name in &names {
                settings[format!("{name}_BUCKET_URL")] = format!("https://{}.test/root", name.to_lowercase()).into();
                settings[format!("{name}_CREDENTIALS")] = "MAIN".into();
            }
            settings["ROUTES"]
                .as_array_mut()
                .unwrap()
                .push(json!({ "s3_bucket": format!("bucket{index}"), "buckets": names }));
        }
        let site = Site::writable(&settings);
        for name in (1..count).map(|index| format!("old{index}")).chain(["readonly".into()]) {
            site.fake.put(&name, "a", name.clone());
        }
        let buckets = site.admin_pages("check?key=a", "buckets");
        let unverified: Vec<_> = buckets.iter().filter(|bucket| bucket["verified"] != true).collect();
        assert_eq!(buckets.len(), 2 * count);
        // Each of these hosts could be another name for any other, so one proof has to ask them all.
        let names_limit = |bucket: &&Value| bucket["mend"].as_str().unwrap().contains("SUBREQUEST_LIMIT");
        assert!(unverified.is_empty() || (count > 5 && unverified.iter().all(names_limit)), "{count}: {unverified:?}");
    }
}

#[test]
fn a_fence_holds_when_it_is_written_as_a_url_or_a_bucket_has_the_folder() {
    let site = Site::writable(&json!({
        "PRIVATE_FOLDERS": "fork/a, uploads/b, wp/c, uploads", "S3_BUCKET_NAME": "fork", "READONLY_PREFIX": "uploads", "STRIP_PATH": "wp",
    }));
    assert_eq!(["/a/1", "/b/1", "/c/1", "/d/1"].map(|path| site.get(path).status), [403, 403, 403, 404]);
}

#[test]
fn a_team_host_covers_its_other_buckets_and_its_virtual_hosts() {
    let site = Site::writable(&json!({
        "S3_BUCKET_NAME": "fork", "TEAM_PASSWORD": "hush", "EXPORTS_BUCKET_URL": "https://exports.test/root", "EXPORTS_CREDENTIALS": "MAIN",
        "ROUTES": [
            { "host": "a.test", "buckets": "MAIN", "access": "team" },
            { "host": "b.test", "access": "team" },
            { "s3_bucket": "exports", "buckets": "EXPORTS" },
        ],
    }));
    let urls = ["a.test/exports/1", "fork.b.test/1", "exports.b.test/1", "c.test/exports/1"];
    assert_eq!(urls.map(|url| site.get(&format!("https://{url}")).status), [403, 403, 403, 404]);
}

#[test]
fn two_s3_buckets_under_different_rules_cannot_share_a_main() {
    let with_main = |url: &str| {
        let routes = json!([{ "s3_bucket": "exports", "buckets": "EXPORTS, OLD", "access": "signed" }]);
        let site = Site::writable(&json!({
            "S3_BUCKET_NAME": "fork", "ROUTES": routes, "COPY_ON_READ": true, "EXPORTS_BUCKET_URL": url,
            "EXPORTS_CREDENTIALS": "MAIN", "OLD_BUCKET_URL": "https://old.test/root",
        }));
        site.fake.put("old", "secret", "secret");
        site
    };
    assert!(
        with_main("https://main.test/root")
            .get("/a")
            .text()
            .contains("ROUTES: The default route serves the files of bucket EXPORTS")
    );

    let aliased = with_main("https://alias-main.test/root");
    assert_eq!(block_on(aliased.s3(Method::PUT, "a", &[], b"1")).status, 403);
    assert_eq!(aliased.migrate("{}")["state"], "failed");
    assert_eq!(aliased.get("/secret").status, 404);
}

#[test]
fn check_warns_of_any_tenant_whose_files_are_public() {
    let tenants = json!({ "host": "{tenant}.m.test", "tenants": "a, b", "buckets": "MAIN", "access": "public" });
    let site =
        Site::writable(&json!({ "ACCESS": "signed", "ROUTES": [{ "host": "a.m.test", "access": "signed" }, tenants] }));
    site.fake.put("readonly", "a", "shared");
    let (_, report) = site.admin("check", None);
    assert_eq!(report["routes"][1]["access"], "public");
    assert!(report["warnings"][0].as_str().unwrap().contains("MAIN is private"), "{report}");
}
