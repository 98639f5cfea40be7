use std::time::Duration;

use http::{HeaderMap, Method, Request};
use proptest::prelude::*;
use serde_json::json;

use super::fake::{Site, header_map};
use super::seeded;
use crate::config::{Config, Environment, Location};
use crate::protocol::key::encode_path;
use crate::protocol::message;
use crate::protocol::sigv4::{AMAZON, Credentials, Secret, UnverifiedSignature, sign};
use crate::protocol::time::parse_amz_date;
use crate::protocol::url::Target;

fn credentials() -> Credentials {
    Credentials::new(
        "AKIAIOSFODNN7EXAMPLE".into(),
        Secret::new("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into()),
        None,
    )
}

fn is_valid(request: &Request<()>, credentials: &Credentials, now: Duration) -> bool {
    let request = &request.clone().into_parts().0;
    let target = Target::of(&request.uri);
    UnverifiedSignature::of(request, &target).unwrap().unwrap().verify(request, &target, credentials, now).is_ok()
}

/// The values are those of the worked examples in S3's API reference.
#[test]
fn the_examples_that_aws_publishes_verify() {
    let scope = "AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request";
    let url = "https://examplebucket.s3.amazonaws.com/test.txt";
    let link = format!(
        "{url}?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential={scope}&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400\
         &X-Amz-SignedHeaders=host&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404"
    );
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={scope},SignedHeaders=host;range;x-amz-content-sha256;x-amz-date,\
         Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"
    );
    let headers = header_map(&[
        ("authorization", authorization.as_str()),
        ("range", "bytes=0-9"),
        ("x-amz-content-sha256", "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"),
        ("x-amz-date", "20130524T000000Z"),
    ]);
    let signed_at = parse_amz_date("20130524T000000Z").unwrap();
    for (url, headers, seconds) in [(link, HeaderMap::new(), 86_400), (url.to_owned(), headers, 900)] {
        let request = message::request(Method::GET, url.parse().unwrap(), headers, ());
        assert!(is_valid(&request, &credentials(), signed_at + Duration::from_secs(seconds)));
        assert!(!is_valid(&request, &credentials(), signed_at + Duration::from_secs(seconds + 1)));
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    /// The signer keeps its derived key from one day to the next; the verifier starts afresh each time.
    #[test]
    fn what_is_signed_verifies_and_nothing_else_does(key in "\\PC{1,20}", hours in prop::collection::vec(0u64..72, 1..5)) {
        let signer = credentials();
        for now in hours.into_iter().map(|hour| Duration::from_hours(499_392 + hour)) {
            let url = format!("https://b.test/{}", encode_path(&key));
            let mut request = Request::get(&url).body(()).unwrap();
            sign(&mut request, &signer, "auto", &AMAZON, now);
            prop_assert!(is_valid(&request, &credentials(), now));
            *request.uri_mut() = format!("{url}x").parse().unwrap();
            prop_assert!(!is_valid(&request, &credentials(), now));
        }
    }

    #[test]
    fn no_made_up_signature_gets_in(
        query in "((X-Amz-(Algorithm=AWS4-HMAC-SHA256|Date=[0-9]{8}T[0-9]{6}Z|Expires=[0-9]{1,21}|SignedHeaders=[host;é]{0,5}|Signature=a?|Credential=a/[0-9]{8}/r/s3/aws4_request))&){0,9}",
        header in "(AWS4-HMAC-SHA256 )?(Credential=a/20261221/r/s3/aws4_request|SignedHeaders=|Signature=|host|[,;é ]){0,9}",
    ) {
        let site = Site::new(&json!({ "ACCESS": "signed", "CLIENT_KEYS": { "id": "a", "secret": "s", "access": "read" } }));
        let headers = [("authorization", header.as_str()), ("x-amz-date", "20261221T000000Z")];
        let status = site.send(Method::GET, &format!("/k?{query}"), &headers).status;
        prop_assert!(matches!(status, 400 | 403));
    }
}

#[test]
fn the_region_is_read_from_a_known_host() {
    for (host, region) in [
        ("b.s3.eu-west-2.amazonaws.com", "eu-west-2"),
        ("s3.dualstack.ap-south-1.amazonaws.com", "ap-south-1"),
        ("my.eu-x.s3-us-west-2.amazonaws.com", "us-west-2"),
        ("b.s3.cn-north-1.amazonaws.com.cn", "cn-north-1"),
        ("my-bucket.s3.amazonaws.com", "us-east-1"),
        ("b.s3-accelerate.amazonaws.com", "us-east-1"),
        ("account.r2.cloudflarestorage.com", "auto"),
        ("b.fra1.digitaloceanspaces.com", "fra1"),
        ("s3.us-west-004.backblazeb2.com", "us-west-004"),
        ("storage.googleapis.com", "auto"),
        ("minio.example.com", "us-east-1"),
    ] {
        let variables = json!({ "MAIN_BUCKET_URL": format!("https://{host}/b") }).as_object().unwrap().clone();
        let config = Config::parse(&Environment { variables, ..Environment::default() }).unwrap();
        assert!(
            matches!(&config.routes.buckets[0].location, Location::Remote(remote) if remote.region == region),
            "{host}"
        );
    }
}
