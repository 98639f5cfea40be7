//! An S3 bucket in memory. It is written apart from the crate's own parsers, so that one mistake cannot hide in both.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use http::request::Parts;
use http::{HeaderMap, Response};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::header_map;
use crate::backend::NetworkError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message;
use crate::protocol::time::{http_date, iso_date};

/// What a bucket does instead of answering properly.
#[derive(Clone, Debug)]
pub enum Injected {
    Network(NetworkError),
    Reply(u16, Vec<(&'static str, String)>, String),
    /// The bucket carries out the request, but the response is lost.
    LostAnswer,
    /// The answer's body ends early.
    CutBody,
}

impl Injected {
    pub fn s3(status: u16, code: &str) -> Self {
        Self::Reply(status, vec![], error(status, code).into_body().into_iter().map(char::from).collect())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub bytes: Vec<u8>,
    /// How many bytes each entry of `bytes` stands for, so that a large object takes almost no memory.
    pub unit: usize,
    pub metadata: HeaderMap,
    /// The time of the last write, by the bucket's own clock.
    pub modified: Duration,
}

impl Object {
    /// Returns the ETag. A large object's ETag is not an MD5, as if the object had been uploaded in parts.
    pub fn etag(&self) -> String {
        if self.unit > 1 { format!("{}-2\"", etag_of(&self.bytes).trim_end_matches('"')) } else { etag_of(&self.bytes) }
    }
}

/// The order in which a bucket lists its keys.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    #[default]
    Bytes,
    /// `/` sorts lowest.
    Directories,
    Caseless,
    Reversed,
    Hashed,
}

impl Order {
    fn rank(self, name: &str) -> Vec<u8> {
        match self {
            Self::Bytes => name.into(),
            Self::Directories => name.replace('/', "\0").into(),
            Self::Caseless => format!("{}\0{name}", name.to_lowercase()).into(),
            Self::Reversed => name.bytes().chain([0]).map(|byte| !byte).collect(),
            Self::Hashed => etag_of(name.as_bytes()).into(),
        }
    }
}

/// How a bucket can be told where to start a listing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Start {
    #[default]
    After,
    /// The bucket supports only `marker`, from version 1 of `ListObjects`.
    Marker,
    /// The bucket ignores the start, and supports only its own continuation tokens.
    Ignored,
}

#[derive(Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent quirks")]
pub struct FakeBucket {
    pub objects: BTreeMap<String, Object>,
    pub uploads: BTreeMap<String, (HeaderMap, BTreeMap<u16, Object>)>,
    /// The faults for the next requests, one for each request.
    pub next: VecDeque<Injected>,
    pub always: Option<Injected>,
    pub requests: Vec<Parts>,
    pub ignores_ranges: bool,
    /// The bucket ignores the conditions of a write to any key with this prefix.
    pub ignores_conditions: Option<&'static str>,
    pub drops_metadata: bool,
    /// A read of any key with this prefix fails with this status.
    pub fails_reads: Option<(&'static str, u16)>,
    /// Only a signed request may list the bucket or read under `.fallback/`, as if objects were public by their ACLs.
    pub is_public_by_acl: bool,
    pub is_versioned: bool,
    /// The last version id that was given out.
    pub versions: usize,
    /// With versioning, the id and the time of each key's delete marker, while that is its latest version.
    pub delete_markers: BTreeMap<String, (usize, Duration)>,
    pub order: Order,
    pub start: Start,
    pub longest_page: Option<usize>,
    pub sends_empty_pages: bool,
    /// Seconds by which its clock is ahead.
    pub skew: i64,
    pub now: Duration,
    pub bytes_sent: usize,
}

type Answer = Response<Vec<u8>>;

impl FakeBucket {
    pub fn answer(
        &mut self,
        request: &Parts,
        key: &str,
        query: &BTreeMap<String, String>,
        sent: Object,
    ) -> Result<Answer, NetworkError> {
        self.requests.push(request.clone());
        match self.next.pop_front().or_else(|| self.always.clone()) {
            Some(Injected::Network(error)) => Err(error),
            Some(Injected::Reply(status, headers, body)) => Ok(response(status, &headers, body.into())),
            Some(Injected::LostAnswer) => {
                self.serve(request, key, query, sent);
                Err(NetworkError::Broken)
            }
            Some(Injected::CutBody) => {
                Ok(self.serve(request, key, query, sent).map(|body| body[..body.len() / 2].to_vec()))
            }
            None => Ok(self.serve(request, key, query, sent)),
        }
    }

    fn serve(&mut self, request: &Parts, key: &str, query: &BTreeMap<String, String>, mut sent: Object) -> Answer {
        sent.metadata = request.headers.clone();
        sent.metadata.keep_only(|name| {
            name == "cache-control"
                || name == "x-amz-tagging"
                || name.starts_with("x-amz-meta-") && !self.drops_metadata
        });
        sent.modified = self.now;
        let is_private = !query.is_empty() || key.contains(".fallback/");
        match (request.method.as_str(), query.get("uploadId")) {
            _ if self.is_public_by_acl && is_private && !request.headers.contains_key("authorization") => {
                error(403, "AccessDenied")
            }
            ("GET", None) if query.contains_key("versions") => self.list_delete_markers(&query["prefix"]),
            (method, _) if query.contains_key("tagging") => self.tag(method, key, &sent.bytes),
            ("GET", None) if query.contains_key("uploads") => {
                response(200, &[], "<ListMultipartUploadsResult/>".into())
            }
            ("GET", None) if query.contains_key("max-keys") => self.list(query),
            ("GET" | "HEAD" | "OPTIONS", None) => {
                assert!(query.is_empty() && !key.is_empty(), "{}", request.uri);
                if let Some((_, status)) = self.fails_reads.filter(|(start, _)| key.starts_with(start)) {
                    return error(status, "AccessDenied");
                }
                let range = request.headers.text("range").filter(|_| !self.ignores_ranges);
                let Some(object) = self.objects.get(key) else { return self.miss(key) };
                let mut answer = read(object, range);
                if request.headers.text("if-none-match") == Some(&object.etag()) {
                    answer = response(304, &[("etag", object.etag())], vec![]);
                }
                if let Some(origin) = request.headers.text("origin") {
                    answer.headers_mut().set("access-control-allow-origin", origin);
                }
                self.bytes_sent += if request.method == "GET" { answer.body().len() * object.unit } else { 0 };
                answer
            }
            ("PUT", None) => self.store(request, key, sent, ""),
            ("DELETE", None)
                if request
                    .headers
                    .text("if-match")
                    .zip(self.objects.get(key))
                    .is_some_and(|(wanted, held)| wanted != held.etag()) =>
            {
                error(412, "PreconditionFailed")
            }
            ("DELETE", None) => {
                self.remove(key);
                response(204, &[], vec![])
            }
            ("POST", None) if query.contains_key("delete") => self.delete_all(str::from_utf8(&sent.bytes).unwrap()),
            ("POST", None) => {
                let id = self.requests.len().to_string();
                self.uploads.insert(id.clone(), (sent.metadata, BTreeMap::new()));
                response(
                    200,
                    &[],
                    format!("<InitiateMultipartUploadResult><UploadId>{id}</UploadId></InitiateMultipartUploadResult>")
                        .into(),
                )
            }
            (_, Some(id)) if !self.uploads.contains_key(id) => error(404, "NoSuchUpload"),
            ("PUT", Some(id)) => {
                let etag = etag_of(&sent.bytes);
                self.uploads.get_mut(id).unwrap().1.insert(query["partNumber"].parse().unwrap(), sent);
                response(200, &[("etag", etag)], vec![])
            }
            ("POST", Some(id)) => {
                let (metadata, parts) = self.uploads[id].clone();
                let listed = String::from_utf8(sent.bytes).unwrap().matches("<Part>").count();
                let bytes = parts.values().take(listed).flat_map(|part| part.bytes.clone()).collect();
                let answer = self.store(
                    request,
                    key,
                    Object { bytes, unit: parts[&1].unit, metadata, modified: self.now },
                    "<CompleteMultipartUploadResult><ETag>ETAG</ETag></CompleteMultipartUploadResult>",
                );
                self.uploads.retain(|other, _| other != id || !answer.status().is_success());
                answer
            }
            ("DELETE", Some(id)) => {
                self.uploads.remove(id);
                response(204, &[], vec![])
            }
            _ => error(501, "NotImplemented"),
        }
    }

    pub fn insert(&mut self, key: &str, object: Object) {
        self.delete_markers.remove(key);
        self.objects.insert(key.to_owned(), object);
    }

    pub fn remove(&mut self, key: &str) {
        self.objects.remove(key);
        if self.is_versioned {
            self.versions += 1;
            self.delete_markers.insert(key.to_owned(), (self.versions, self.now));
        }
    }

    /// Like most servers, it ignores the conditions in a batch.
    fn delete_all(&mut self, document: &str) -> Answer {
        let mut xml = String::new();
        for escaped in document.split("<Key>").skip(1).map(|rest| rest.split_once("</Key>").unwrap().0) {
            let entities = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
            self.remove(&entities.iter().fold(escaped.to_owned(), |key, (entity, text)| key.replace(entity, text)));
            let _ = write!(xml, "<Deleted><Key>{escaped}</Key></Deleted>");
        }
        response(200, &[], format!("<DeleteResult>{xml}</DeleteResult>").into())
    }

    fn miss(&self, key: &str) -> Answer {
        let Some((version, _)) = self.delete_markers.get(key) else { return error(403, "AccessDenied") };
        let mut answer = error(404, "NoSuchKey");
        answer.headers_mut().set("x-amz-delete-marker", "true");
        answer.headers_mut().set("x-amz-version-id", &version.to_string());
        answer
    }

    fn list_delete_markers(&self, prefix: &str) -> Answer {
        let mut xml = String::new();
        for (key, (version, made)) in self.delete_markers.iter().filter(|(key, _)| key.starts_with(prefix)) {
            let _ = write!(
                xml,
                "<DeleteMarker><Key>{key}</Key><VersionId>{version}</VersionId><IsLatest>true</IsLatest>\
                 <LastModified>{}</LastModified></DeleteMarker>",
                iso_date(*made)
            );
        }
        response(200, &[], format!("<ListVersionsResult>{xml}</ListVersionsResult>").into())
    }

    /// Each object has one tag at most, kept as the header that would set it.
    fn tag(&mut self, method: &str, key: &str, sent: &[u8]) -> Answer {
        let Some(Object { metadata, .. }) = self.objects.get_mut(key) else { return error(404, "NoSuchKey") };
        let inside = |name| str::from_utf8(sent).unwrap().split(name).nth(1).unwrap().trim_end_matches("</").to_owned();
        match method {
            "PUT" => metadata.set("x-amz-tagging", &format!("{}={}", inside("Key>"), inside("Value>"))),
            "DELETE" => _ = metadata.remove("x-amz-tagging"),
            _ => {}
        }
        let tag = metadata.text("x-amz-tagging").and_then(|tag| tag.split_once('='));
        let tag = tag.map(|(name, value)| format!("<Tag><Key>{name}</Key><Value>{value}</Value></Tag>"));
        response(200, &[], format!("<Tagging><TagSet>{}</TagSet></Tagging>", tag.unwrap_or_default()).into())
    }

    fn store(&mut self, request: &Parts, key: &str, object: Object, body: &str) -> Answer {
        let held = self.objects.get(key).map(Object::etag);
        let fails = (request.headers.contains_key("if-none-match") && held.is_some())
            || request.headers.text("if-match").is_some_and(|wanted| held.as_deref() != Some(wanted));
        if fails && !self.ignores_conditions.is_some_and(|start| key.starts_with(start)) {
            return error(412, "PreconditionFailed");
        }
        let etag = object.etag();
        self.insert(key, object);
        response(200, &[("etag", etag.clone())], body.replace("ETAG", &etag).into())
    }

    fn list(&self, query: &BTreeMap<String, String>) -> Answer {
        let order = |name: &str| self.order.rank(name);
        let prefix = &query["prefix"];
        // A token is a letter that says whether its page must have entries, and the last key that was passed.
        let token = query.get("continuation-token").filter(|_| self.start != Start::Marker);
        let start = match self.start {
            Start::After => query.get("start-after"),
            Start::Marker => query.get("marker"),
            Start::Ignored => None,
        };
        let after = token.map(|token| &token[1..]).or(start.map(String::as_str)).unwrap_or_default();
        let is_due = |key: &&String| key.starts_with(prefix) && (after.is_empty() || order(key) > order(after));
        let mut keys: Vec<_> = self.objects.keys().filter(is_due).collect();
        // Like SeaweedFS, the bucket skips the whole folder `a/` when it is told to start after `a`.
        if self.order == Order::Directories && self.start == Start::After && token.is_none() && !after.is_empty() {
            keys.retain(|key| !key.starts_with(&format!("{after}/")));
        }
        keys.sort_by_cached_key(|key| order(key));
        let is_empty =
            self.sends_empty_pages && self.start != Start::Marker && token.is_none_or(|token| token.starts_with('-'));
        let most = if is_empty {
            0
        } else {
            query["max-keys"].parse::<usize>().unwrap().min(self.longest_page.unwrap_or(1000))
        };

        let encode = |name: &str| utf8_percent_encode(name, NON_ALPHANUMERIC).to_string().replace("%20", "+");
        let mut xml = String::new();
        let mut names = Vec::<&str>::new();
        let mut passed = after;
        let mut is_truncated = false;
        for key in keys {
            let slash = key[prefix.len()..].find('/').filter(|_| query.contains_key("delimiter"));
            let name = slash.map_or(key.as_str(), |at| &key[..=prefix.len() + at]);
            if names.last() != Some(&name) {
                is_truncated = names.len() == most;
                if is_truncated {
                    break;
                }
                names.push(name);
                let object @ Object { bytes, unit, modified, .. } = &self.objects[key];
                let _ = match slash {
                    Some(_) => write!(xml, "<CommonPrefixes><Prefix>{}</Prefix></CommonPrefixes>", encode(name)),
                    None => write!(
                        xml,
                        "<Contents><Key>{}</Key><Size>{}</Size><ETag>{}</ETag><LastModified>{}</LastModified></Contents>",
                        encode(name),
                        bytes.len() * unit,
                        object.etag(),
                        iso_date(*modified)
                    ),
                };
            }
            passed = key;
        }
        let token = format!("{}{}", if is_empty { '+' } else { '-' }, passed.replace('&', "&amp;"));
        let paging = match self.start {
            Start::Marker if query.contains_key("delimiter") => {
                format!("<Marker/><NextMarker>{}</NextMarker>", encode(passed))
            }
            Start::Marker => "<Marker/>".to_owned(),
            _ => format!("<NextContinuationToken>{token}</NextContinuationToken>"),
        };
        let xml = format!(
            "<ListBucketResult><EncodingType>url</EncodingType><IsTruncated>{is_truncated}</IsTruncated>\
             {paging}{xml}</ListBucketResult>"
        );
        response(200, &[("date", http_date(self.now))], xml.into())
    }
}

/// Returns an ETag that looks like an MD5 but is a cheaper hash. `Fake::md5` computes the same value.
pub fn etag_of(bytes: &[u8]) -> String {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    format!("\"{:032x}\"", hasher.finish())
}

fn read(object @ Object { bytes, unit, metadata, modified }: &Object, range: Option<&str>) -> Answer {
    let size = bytes.len() * unit;
    let span = range.and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
    let (start, end) = match span.map(|(from, to)| (from.parse::<usize>(), to.parse::<usize>())) {
        None => (0, size),
        Some((Ok(from), Ok(to))) => (from, size.min(to + 1)),
        Some((Ok(from), _)) => (from, size),
        Some((_, length)) => (size.saturating_sub(length.unwrap()), size),
    };
    if span.is_some() && start >= end {
        return error(416, "InvalidRange");
    }
    let mut headers = vec![
        ("etag", object.etag()),
        ("last-modified", http_date(*modified)),
        ("content-length", (end - start).to_string()),
    ];
    headers.extend(span.map(|_| ("content-range", format!("bytes {start}-{}/{size}", end - 1))));
    let mut answer =
        response(if span.is_some() { 206 } else { 200 }, &headers, bytes[start / unit..end / unit].to_vec());
    answer.headers_mut().set_all(metadata);
    if answer.headers_mut().remove("x-amz-tagging").is_some() {
        answer.headers_mut().set("x-amz-tagging-count", "1");
    }
    answer
}

fn error(status: u16, code: &str) -> Answer {
    response(status, &[], format!("<Error><Code>{code}</Code><Message>bucket-detail</Message></Error>").into())
}

fn response(status: u16, headers: &[(&str, String)], body: Vec<u8>) -> Answer {
    message::response(status.try_into().unwrap(), header_map(headers), body)
}
