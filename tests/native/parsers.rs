//! Seeded fuzzing of the parsers: from their grammars, and by damaging valid input.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_executor::block_on;
use http::Method;
use proptest::prelude::*;
use serde_json::json;

use super::fake::{Injected, Site, request};
use super::seeded;
use crate::protocol::aws_chunked::Decoder;
use crate::protocol::cache_control::{made_private, shared_lifetime};
use crate::protocol::checksum::CRC32;
use crate::protocol::sigv4::{Credentials, Secret, UnverifiedSignature};
use crate::protocol::time::{amz_date, parse_amz_date};
use crate::protocol::url::Target;
use crate::protocol::xml::{Element, Xml};

type Trailers = Vec<(String, String)>;

fn decode(mut decoder: Decoder, body: &[u8], piece: usize) -> Option<(Vec<u8>, Trailers)> {
    let pieces = body.chunks(piece).map(|piece| decoder.feed(piece).ok()).collect::<Option<Vec<_>>>()?;
    Some((pieces.concat(), decoder.finish().ok()?))
}

/// The worked examples of S3's API reference: 65 KiB of `a` in signed chunks, without and with a trailer.
fn signed_example(has_trailer: bool, damage: impl FnOnce(&mut Vec<u8>), piece: usize) -> Option<Vec<u8>> {
    let [seed, first, second, last] = if has_trailer {
        [
            "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
            "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
            "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
            "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992\r\nx-amz-checksum-crc32c:sOO8/Q==\r\n\
             x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435",
        ]
    } else {
        [
            "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
            "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
            "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
            "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
        ]
    };
    let large = "a".repeat(65_536);
    let small = "a".repeat(1024);
    let mut body = format!(
        "10000;chunk-signature={first}\r\n{large}\r\n400;chunk-signature={second}\r\n{small}\r\n0;chunk-signature={last}\r\n\r\n"
    )
    .into_bytes();
    damage(&mut body);
    let authorization =
        format!("AWS4-HMAC-SHA256 Credential=a/20130524/us-east-1/s3/aws4_request,SignedHeaders=host,Signature={seed}");
    let (request, ()) =
        request(Method::PUT, "/k", &[("authorization", &*authorization), ("x-amz-date", "20130524T000000Z")])
            .into_parts();
    let credentials =
        Credentials::new("a".into(), Secret::new("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into()), None);
    let target = Target::of(&request.uri);
    let chain = UnverifiedSignature::of(&request, &target).unwrap().unwrap().chain(&credentials);
    decode(Decoder::new(Some(chain)), &body, piece).map(|(bytes, _)| bytes)
}

#[test]
fn the_signed_chunks_that_aws_publishes_decode() {
    for has_trailer in [false, true] {
        assert_eq!(signed_example(has_trailer, |_| {}, 1000), Some(vec![b'a'; 66_560]));
    }
}

#[test]
fn xml_beyond_the_limits_or_with_entities_is_refused() {
    let deep = "<a>".repeat(9) + &"</a>".repeat(9);
    let wide = format!("<a>{}</a>", "<b/>".repeat(100_000));
    for document in
        [&deep, &wide, "<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "<a>&e;</a>", "<a/><a/>", "<a>", "<a></b>", ""]
    {
        assert!(Element::parse(document).is_none());
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn chunks_decode_however_they_are_split_and_never_when_cut(
        chunks in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..40), 0..5),
        piece in 1usize..50,
        cut: prop::sample::Index,
    ) {
        let framed: Vec<_> = chunks.iter().map(|chunk| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()).collect();
        let body = [&framed.concat()[..], b"0\r\nX-Sum: 1\r\n\r\n"].concat();
        prop_assert_eq!(decode(Decoder::new(None), &body, piece), Some((chunks.concat(), vec![("x-sum".into(), "1".into())])));
        prop_assert_eq!(decode(Decoder::new(None), &body[..cut.index(framed.concat().len() + 2)], piece), None);
    }

    #[test]
    fn damaged_signed_chunks_give_the_right_bytes_or_none(has_trailer: bool, at in 0usize..1600, byte: u8, is_cut: bool) {
        let damage = |body: &mut Vec<u8>| {
            let at = if at < 100 { at } else { body.len() - (at - 99) };
            if is_cut { body.truncate(at) } else { body[at] = byte }
        };
        prop_assert!(signed_example(has_trailer, damage, 8192).is_none_or(|bytes| bytes == b"a".repeat(66_560)));
    }

    #[test]
    fn any_framing_gives_no_more_than_it_got(body in "([0-9a-f]{1,17}|;chunk-signature=|\r\n|\n|:|é|\\+){0,12}", piece in 1usize..9) {
        prop_assert!(decode(Decoder::new(None), body.as_bytes(), piece).is_none_or(|(bytes, _)| bytes.len() < body.len()));
    }

    #[test]
    fn any_form_is_refused_unless_it_is_signed(
        form in "(--cut|--|\r\n|\r\n\r\n|Content-Disposition: form-data; name=\"?(file|key|policy|x-amz-date)\"?|; filename=|[\"\\\\é]|\\$\\{filename\\}){0,24}",
    ) {
        let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }));
        prop_assert!(matches!(site.post_raw(form.as_bytes()).status, 400 | 403));
        prop_assert_eq!(site.fake.asked("main"), 0);
    }

    #[test]
    fn a_form_is_stored_exactly_if_its_policy_allows_it(
        start in "[aé/]{0,2}", key in "[aé][aé/]{0,2}", least in 0usize..4, most in 0usize..6, file in "[-\r\nc]{0,5}", has_extra: bool,
    ) {
        let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }));
        let conditions = json!([["starts-with", "$KEY", start], ["content-length-range", least, f64::from(u32::try_from(most).unwrap())]]);
        let fields = [("Key", &*key), (if has_extra { "x-amz-meta-a" } else { "x-ignore-a" }, "1")];
        let is_allowed = key.starts_with(&start) && (least..=most).contains(&file.len()) && !has_extra;
        prop_assert_eq!(site.post_form(&conditions, &fields, file.as_bytes()).status == 204, is_allowed);
        prop_assert_eq!(site.fake.held("main", &key), is_allowed.then(|| file.into_bytes()));
    }

    #[test]
    fn the_crc_of_a_whole_follows_from_those_of_its_parts(parts in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 1..4)) {
        let crc = |bytes: &[u8]| {
            let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
            STANDARD.encode((!bytes.iter().fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift))).to_be_bytes())
        };
        let digests: Vec<_> = parts.iter().map(|part| (crc(part), part.len() as u64)).collect();
        prop_assert_eq!(CRC32.combine(digests.iter().map(|(digest, length)| (&**digest, *length))), Some(crc(&parts.concat())));
    }

    #[test]
    fn any_text_survives_xml(text in "([<>&\"' \r\n\t;#\u{1}]|]]>|\\PC){0,12}") {
        let document = Element::parse(&Xml::document("A", |xml| _ = xml.text("B", &text))).unwrap();
        prop_assert_eq!(document.get("B"), Some(&*text));
    }

    #[test]
    fn a_date_that_parses_is_written_back_the_same(text in "[12][0-9]{3}[01][0-9][0-3][0-9]T[0-2][0-9]([0-6][0-9]){2}Z|[0-9TZé+]{0,17}") {
        prop_assert!(parse_amz_date(&text).is_none_or(|moment| amz_date(moment) == text));
    }

    #[test]
    fn no_cache_control_stays_shared(text in "(max-age|s-maxage|public|PRIVATE|[=,\" é]|[0-9]{1,21}){0,9}") {
        let private = made_private(&text);
        prop_assert!(private.starts_with("private") && (text.contains("max-age") || shared_lifetime(&private).unwrap_or(0) == 0));
    }

    #[test]
    fn any_s3_request_and_any_listing_get_an_answer_in_s3s_form(
        method in prop::sample::select(vec![Method::GET, Method::PUT, Method::POST, Method::DELETE]),
        target in "(k|%2F|%ff|\\.fallback/){0,2}\\?((uploads|tagging|attributes|uploadId|partNumber|delete|acl|list-type|max-keys|marker|continuation-token|prefix|delimiter)(=(2|-1|1\\.|%00|é|/))?&){0,3}",
        headers in prop::collection::vec((
            prop::sample::select(vec!["x-amz-copy-source", "x-amz-copy-source-range", "content-md5", "x-amz-trailer", "if-match", "x-amz-acl", "x-amz-tagging", "x-amz-object-attributes", "x-amz-checksum-crc32", "x-amz-storage-class"]),
            "(fork|/|k|%|\\?|bytes=|[0-9]{1,20}|-|\\*){0,5}",
        ), 0..3),
        body in "(</?(Delete|Tagging|TagSet|Tag|ChecksumCRC32|Object|Key|CompleteMultipartUpload|Part|PartNumber|ETag)>|1|&#x?[0-9]{0,9};|<!\\[CDATA\\[){0,9}",
        listing in "<ListBucketResult>(<Contents><Key>(k|%|/|é){0,3}</Key><Size>-?1</Size></Contents>|<IsTruncated>true</IsTruncated>|<CommonPrefixes/>|<EncodingType>url</EncodingType>){0,4}</ListBucketResult>",
    ) {
        let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }));
        site.fake.bucket("readonly", |bucket| bucket.always = Some(Injected::Reply(200, vec![], listing)));
        site.fake.bucket("main", |bucket| bucket.always = Some(Injected::s3(404, "NoSuchUpload")).filter(|_| target.contains("upload")));
        let headers: Vec<_> = headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let seen = block_on(site.s3(method, &target, &headers, body.as_bytes()));
        prop_assert!(seen.status < 300 || Element::parse(seen.text()).is_some_and(|error| error.get("Code").is_some()));
        prop_assert_ne!(seen.status, 500);
    }
}
