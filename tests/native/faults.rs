use std::time::Duration;

use http::Method;
use proptest::prelude::*;
use serde_json::json;

use super::fake::{Injected, Site};
use super::seeded;
use crate::backend::NetworkError;
use crate::protocol::headers::HeaderMapExt;

fn fault() -> impl Strategy<Value = Injected> {
    let with_code = |status, codes| prop::sample::select(codes).prop_map(move |code| Injected::s3(status, code));
    prop_oneof![
        Just(Injected::Network(NetworkError::Broken)),
        Just(Injected::Network(NetworkError::TimedOut)),
        (500u16..508).prop_map(|status| Injected::s3(status, "NoSuchKey")),
        prop::sample::select(vec![301, 307, 400, 401, 429, 522, 530]).prop_map(|status| Injected::s3(status, "")),
        with_code(403, vec!["InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidObjectState", "AllAccessDisabled"]),
        with_code(404, vec!["NoSuchBucket", "ContainerNotFound"]),
        Just(Injected::Reply(404, vec![], json!({ "statusCode": "404", "error": "Bucket not found" }).to_string())),
        Just(Injected::Reply(403, vec![("cf-mitigated", "challenge".into())], "<html>".into())),
    ]
}

fn any_reply() -> impl Strategy<Value = Injected> {
    let names = vec!["etag", "last-modified", "content-range", "content-length", "retry-after", "x-amz-bucket-region"];
    let header = (prop::sample::select(names), "(bytes |W/|\"|[0-9]{1,21}|[-/*é])*");
    let status = prop_oneof![100u16..1000, prop::sample::select(vec![200, 206, 304, 403, 404, 416])];
    let body = "(<Error>|<Code>|</Code>|<ActualObjectSize>|\\{\"code\":|[}<\"9é])*";
    (status, prop::collection::vec(header, 0..5), body)
        .prop_map(|(status, headers, body)| Injected::Reply(status, headers, body))
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn faults_never_show_an_older_copy_or_a_404(faults in prop::collection::vec(fault(), 1..5), head: bool) {
        let site = Site::plain();
        site.fake.put("main", "a", "newer");
        site.fake.put("readonly", "a", "older");
        site.fake.bucket("main", |bucket| bucket.next = faults.into());
        let seen = site.send(if head { Method::HEAD } else { Method::GET }, "/a", &[]);
        prop_assert_eq!(site.fake.asked("readonly"), 0);
        if seen.status != 200 {
            prop_assert!((502..=504).contains(&seen.status));
            prop_assert_eq!(seen.header("cache-control"), Some("no-store"));
            prop_assert!(!seen.text().contains("bucket-detail") && !seen.text().contains("main.test"));
            prop_assert_eq!(site.fake.logs.borrow().len(), 1);
        }
    }

    #[test]
    fn any_request_and_any_reply_end_in_a_known_status(
        replies in prop::collection::vec(any_reply(), 0..4),
        method in prop::sample::select(vec![Method::GET, Method::HEAD, Method::OPTIONS]),
        headers in prop::collection::vec(
            (
                prop::sample::select(vec![
                    "range", "if-range", "if-match", "if-none-match", "if-modified-since", "origin",
                    "access-control-request-method",
                ]),
                "bytes=[0-9]{0,2}-[0-9]{0,21}|(W/|[\",*é ])*|Thu, 01 Jan 19[67][09] 00:00:00 GMT",
            ),
            0..4,
        ),
    ) {
        let site = Site::plain();
        site.fake.bucket("main", |bucket| bucket.next = replies.into());
        let headers: Vec<_> = headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let status = site.send(method.clone(), "/a", &headers).status;
        prop_assert!(method == Method::OPTIONS || matches!(status, 200 | 206 | 304 | 404 | 412 | 416 | 500 | 502..=504));
        let only_reads = |request: &http::request::Parts| matches!(request.method, Method::GET | Method::HEAD);
        prop_assert!(site.fake.bucket("readonly", |bucket| bucket.requests.iter().all(only_reads)));
    }
}

#[test]
fn a_silent_bucket_is_waited_for_twice() {
    let site = Site::new(&json!({ "TIMEOUT_MS": 2000 }));
    site.fake.bucket("main", |bucket| bucket.always = Some(Injected::Network(NetworkError::TimedOut)));
    assert_eq!(site.get("/a").status, 504);
    assert_eq!((site.fake.asked("main"), site.fake.elapsed.get()), (2, Duration::from_millis(4050)));
}

#[test]
fn a_wrong_key_is_not_retried() {
    let site = Site::plain();
    site.fake.bucket("main", |bucket| bucket.always = Some(Injected::s3(403, "InvalidAccessKeyId")));
    assert_eq!((site.get("/a+b").status, site.fake.asked("main")), (502, 1));
}

#[test]
fn a_head_is_answered_by_a_server_that_allows_only_get() {
    let site = Site::plain();
    site.fake.put("main", "a", "12345");
    site.fake.bucket("main", |bucket| bucket.next.push_back(Injected::s3(403, "AccessDenied")));
    let seen = site.send(Method::HEAD, "/a", &[]);
    assert_eq!((seen.status, seen.header("content-length"), seen.text()), (200, Some("5"), ""));
    let settling = site.fake.bucket("main", |bucket| bucket.requests[1].clone());
    assert_eq!((settling.method, settling.headers.text("range").unwrap()), (Method::GET, "bytes=0-0"));
}

#[test]
fn a_region_that_is_not_one_is_not_shown() {
    let site = Site::plain();
    let redirect = Injected::Reply(301, vec![("x-amz-bucket-region", "<script>".into())], String::new());
    site.fake.bucket("main", |bucket| bucket.always = Some(redirect));
    assert_eq!(site.get("/a").text(), "Bucket MAIN is at another address or in another region.\n");
}
