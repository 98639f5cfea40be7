use serde_json::{Value, json};

use super::fake::Site;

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
        "https://a:hush@b.example",
        "https://b.example/?sig=hush",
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
        ("TIMEOUT_MS", json!([0, -1, 1.5, "10s", "hush", 600_001, true])),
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
