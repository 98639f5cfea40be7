use http::Method;
use serde_json::{Value, json};

use super::fake::{Injected, Site};

/// The variables that the 500 names, in its order.
pub fn blamed(settings: &Value) -> Vec<String> {
    let seen = Site::new(settings).get("/a");
    assert_eq!(seen.status, 500, "{settings}");
    assert!(!seen.text().contains("hush"), "{}", seen.text());
    seen.text().lines().skip(1).map(|line| line.split_once(':').unwrap().0.to_owned()).collect()
}

#[test]
fn flags_are_taken_as_people_type_them() {
    let on = json!([true, "true", "TRUE", " True\r\n", "\u{feff}true", "1", 1, "yes", "on"]);
    let off = json!([false, "false", "0", 0, "No", "off", "", " ", null]);
    for (values, status) in [(on, 404), (off, 200)] {
        for value in values.as_array().unwrap() {
            let site = Site::new(&json!({ "SKIP_FALLBACK": value }));
            site.fake.put("readonly", "a", "borrowed");
            assert_eq!(site.get("/a").status, status, "{value}");
        }
    }
}

#[test]
fn lists_are_taken_as_people_type_them() {
    for (value, status) in [
        (json!("404,403"), 404),
        (json!(" 404 , 403 ,\n"), 404),
        (json!("[404, \"403\"]"), 404),
        (json!([404, 403]), 404),
        (json!(403), 404),
        (json!(404), 502),
    ] {
        assert_eq!(Site::new(&json!({ "MAIN_MISS_ON": value })).get("/a").status, status, "{value}");
    }
}

#[test]
fn a_url_is_tidied() {
    for url in ["https://main.test/root/", "HTTPS://MAIN.test:443/root//", "\thttps://main.test/root\n"] {
        let site = Site::new(&json!({ "MAIN_BUCKET_URL": url }));
        site.get("/a");
        assert_eq!(
            site.fake.bucket("main", |bucket| bucket.requests[0].uri.to_string().clone()),
            "https://main.test/root/a"
        );
    }
}

#[test]
fn without_a_fallback_main_is_alone() {
    let site = Site::new(&json!({ "READONLY_BUCKET_URL": "", "CACHE_FALLBACK": true }));
    assert_eq!((site.get("/a").status, site.fake.asked("main"), site.fake.asked("readonly")), (404, 1, 0));
}

#[test]
fn each_bad_value_is_named_and_never_shown() {
    let urls = json!([
        "",
        "hush.example",
        "ftp://hush.example",
        "https://",
        "https://b.example/a.jpg?X-Amz-Signature=hush",
        "https://0123456789abcdef0123456789abcdef.us.r2.cloudflarestorage.com",
        "https://hush.fedramp.r2.cloudflarestorage.com/",
        "https://hush.blob.core.windows.net",
        "https://b.example/#hush",
        "https://a.example https://hush.example",
        "https://hüsh.example",
        ["hush"],
        7,
        "https://media.test/hush",
    ]);
    for (variable, values) in [
        ("MAIN_BUCKET_URL", urls),
        ("SKIP_FALLBACK", json!(["hush", 2, ["true"], {}])),
        ("CACHE_FALLBACK", json!(["hush"])),
        ("TIMEOUT_MS", json!([0, -1, 1.5, "11m", "10 lightyears", "hush", 600_001, true])),
        ("MAIN_EDGE_TTL", json!(["1500ms", "h", "1h30", "99999999999999999999s"])),
        ("ADMIN_TOKEN", json!(["…", "...", "<token>"])),
        ("READONLY_FOLLOW_REDIRECTS", json!([true, "*", "a.example/hush", "a.example:99999"])),
        ("READONLY_HEADERS", json!(["hush", { "Host": "hush" }, { "a b": "hush" }])),
        ("INDEX_FILE", json!(["../hush", ".fallback/hush"])),
        ("SUBREQUEST_LIMIT", json!([49, "hush"])),
        ("READONLY_MISS_ON", json!(["hush", 200, 304, 416, 429, 500, "404 403", [], [[404]], "[404"])),
    ] {
        for value in values.as_array().unwrap() {
            assert_eq!(blamed(&json!({ variable: value })), [variable], "{value}");
        }
    }
}

#[test]
fn one_answer_names_every_fault() {
    let settings = json!({ "MAIN_BUCKET_URL": null, "SKIP_FALLBACK": "ture", "TIMEOUT_MS": "soon" });
    let mut named = blamed(&settings);
    named.sort();
    assert_eq!(named, ["MAIN_BUCKET_URL", "SKIP_FALLBACK", "TIMEOUT_MS"]);
}

#[test]
fn times_origins_and_quotes_are_taken_as_people_type_them() {
    for (value, expected) in [
        (json!(300), "max-age=300"),
        (json!("'300'"), "max-age=300"),
        (json!("1h 30m"), "max-age=5400"),
        (json!("“7 days”"), "max-age=604800"),
        (json!("\"no-cache, public\""), "no-cache, public"),
    ] {
        let site = Site::new(&json!({
            "MAIN_CACHE_CONTROL": value, "TIMEOUT_MS": "5s", "MAIN_EDGE_TTL": "1H", "MAIN_BUCKET_URL": "\"https://main.test/root\"",
            "CORS_ORIGINS": "\"example.com\", 'localhost:3000'", "ROUTES": r#"'[{"prefix": "b", "buckets": []}]'"#,
            "RESPONSE_HEADERS": r#""{\"x-kept\": \"'self'\"}""#,
        }));
        site.fake.put("main", "a", "1");
        for origin in ["https://example.com", "http://localhost:3000"] {
            let seen = site.send(Method::GET, "/a", &[("origin", origin)]);
            let headers = ["cache-control", "access-control-allow-origin", "x-kept"].map(|name| seen.header(name));
            assert_eq!(headers, [expected, origin, "'self'"].map(Some), "{}", seen.text());
        }
    }
}

#[test]
fn a_near_miss_is_logged_once_and_others_variables_are_left_alone() {
    for (name, said) in [
        ("READ_ONLY_BUCKET_URL", Some("did you mean READONLY_BUCKET_URL?")),
        ("FALLBACK_BUCKET_URL", Some("did you mean READONLY_BUCKET_URL?")),
        ("ARCHIVE_BUCKET_URL", Some("in no chain")),
        ("CORS_ORIGIN", Some("did you mean CORS_ORIGINS?")),
        ("MAIN_ACCESS_KEY", Some("did you mean MAIN_ACCESS_KEY_ID?")),
        ("MAIN_SECRET_KEY", Some("did you mean MAIN_SECRET_ACCESS_KEY?")),
        ("log_requests", Some("did you mean LOG_REQUESTS?")),
        ("SENTRY_DSN", None),
        ("ROUTER", None),
        ("SUCCESS", None),
        ("ACCESS_LOG", None),
        ("MAIL_REGION", None),
        ("AWS_ACCESS_KEY_ID", None),
    ] {
        let site = Site::new(&json!({ name: "hush", "READONLY_BUCKET_URL": null }));
        // A bucket that says only 403 would get a line of its own.
        site.fake.bucket("main", |main| main.always = Some(Injected::s3(404, "NoSuchKey")));
        assert_eq!([site.get("/a").status, site.get("/a").status], [404, 404], "{name}");
        let logs = site.fake.logs.take();
        assert_eq!(logs.len(), said.iter().len(), "{name}");
        assert!(logs.iter().zip(said).all(|(line, said)| line.contains(said) && !line.contains("hush")), "{logs:?}");
    }
}

#[test]
fn a_near_miss_of_what_protects_something_refuses_requests() {
    for (name, value) in [
        ("ACESS", json!("signed")),
        ("access", json!("Signed")),
        ("ROUTE", json!([{ "prefix": "invoices/", "buckets": "MAIN" }])),
        ("RESPECT_DELETE", json!(true)),
    ] {
        assert_eq!(blamed(&json!({ name: value })), [name]);
    }
    assert_eq!(Site::writable(&json!({ "MAIN_PREFX": "public" })).get("/a").status, 500);
    assert_eq!(Site::new(&json!({ "ACESS": "public" })).get("/a").status, 404);
}

#[test]
fn credentials_in_a_url_or_in_headers_need_access_stated() {
    for settings in [
        json!({ "READONLY_BUCKET_URL": "https://a:hush@b.example" }),
        json!({ "READONLY_BUCKET_URL": "https://b.example/c?sig=hush" }),
        json!({ "READONLY_HEADERS": { "Referer": "hush" } }),
    ] {
        assert_eq!(blamed(&settings), ["ACCESS"]);
    }
}
