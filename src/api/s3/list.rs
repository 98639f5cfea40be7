//! `ListObjects`, in both its versions.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::bucket;
use super::replies::xml_reply;
use super::request::S3Request;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Entry, PAGE_SIZE};
use crate::overlay::{Listed, Listing};
use crate::protocol::api_error::ApiError;
use crate::protocol::etag::or_empty;
use crate::protocol::key::{MAX_KEY_BYTES, encode_path};

/// The version of a continuation token. The rest of it is the name to go on after.
const TOKEN: &str = "1.";

#[derive(Default)]
struct Page {
    objects: Vec<Entry>,
    folders: Vec<String>,
    /// The name after which the next page starts, or `None` on the last page.
    next: Option<String>,
}

pub async fn objects<B: ProxyBackend>(request: &S3Request<'_, B>, is_v2: bool) -> Result<Reply<B>, ApiError> {
    let prefix = request.parameter("prefix").unwrap_or_default();
    request.signer.check_scope(prefix)?;
    let delimiter = request.parameter("delimiter").filter(|delimiter| !delimiter.is_empty());
    let most = request.number("max-keys", PAGE_SIZE, PAGE_SIZE)?;
    let encoding = request.parameter("encoding-type");
    if encoding.is_some_and(|encoding| encoding != "url")
        || request.parameter("list-type").is_some_and(|version| version != "2")
    {
        return Err(ApiError::invalid("encoding-type must be url, and list-type 2."));
    }
    let token = request.parameter("continuation-token");
    let start = request.parameter(if is_v2 { "start-after" } else { "marker" });
    let resumed = token.filter(|token| !token.is_empty()).map(open_token).transpose()?;
    let page = read_page(request, (prefix, delimiter), resumed.as_deref().or(start), most).await?;

    let spell = |name: &str| if encoding.is_some() { encode_path(name).into_owned() } else { name.to_owned() };
    let count = page.objects.len() + page.folders.len();
    let fields = [
        ("Name", Some(request.bucket_name.to_owned())),
        // Version 1 of `ListObjects` does not encode the prefix. S3 behaves that way, and botocore expects it.
        ("Prefix", Some(if is_v2 { spell(prefix) } else { prefix.to_owned() })),
        ("Delimiter", delimiter.map(spell)),
        ("MaxKeys", Some(most.to_string())),
        ("EncodingType", encoding.map(str::to_owned)),
        ("IsTruncated", Some(page.next.is_some().to_string())),
        ("KeyCount", is_v2.then(|| count.to_string())),
        ("StartAfter", start.filter(|_| is_v2).map(spell)),
        ("ContinuationToken", token.map(str::to_owned)),
        (
            "NextContinuationToken",
            page.next.as_ref().filter(|_| is_v2).map(|name| [TOKEN, &URL_SAFE_NO_PAD.encode(name)].concat()),
        ),
        ("Marker", (!is_v2).then(|| spell(start.unwrap_or_default()))),
        ("NextMarker", page.next.as_deref().filter(|_| !is_v2).map(spell)),
    ];
    let shows_owner = !is_v2 || request.parameter("fetch-owner") == Some("true");
    Ok(xml_reply("ListBucketResult", |xml| {
        for (name, text) in fields.iter().filter_map(|(name, text)| Some((name, text.as_ref()?))) {
            xml.text(name, text);
        }
        for object in &page.objects {
            xml.group("Contents", |xml| {
                xml.text("Key", &spell(&object.name))
                    .text("LastModified", &object.modified)
                    .text("ETag", or_empty(object.etag.as_ref()));
                xml.text("Size", &object.size.to_string())
                    .text("StorageClass", object.storage_class.as_deref().unwrap_or("STANDARD"));
                if shows_owner {
                    xml.group("Owner", bucket::owner);
                }
            });
        }
        for folder in &page.folders {
            xml.group("CommonPrefixes", |xml| _ = xml.text("Prefix", &spell(folder)));
        }
    }))
}

async fn read_page<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    scope: (&str, Option<&str>),
    after: Option<&str>,
    most: usize,
) -> Result<Page, ApiError> {
    let mut page = Page::default();
    if most == 0 || scope.0.len() > MAX_KEY_BYTES {
        return Ok(page);
    }
    let after = after.filter(|after| !after.is_empty());
    let mut listing = Listing::new(request.context, &request.info.to.site, scope, after, most + 1);
    loop {
        // A full page is truncated only if there is something after it.
        let is_full = page.objects.len() + page.folders.len() == most;
        match listing.next().await? {
            Listed::End => return Ok(Page { next: None, ..page }),
            _ if is_full => break,
            Listed::Paused => {
                page.next = listing.position().map(str::to_owned);
                break;
            }
            Listed::Object(entry, _) => page.objects.push(entry),
            Listed::Folder(folder) => page.folders.push(folder),
        }
        page.next = listing.position().map(str::to_owned);
    }
    if let Some(next) = &page.next {
        listing.check_resumption(next).await?;
    }
    Ok(page)
}

fn open_token(token: &str) -> Result<String, ApiError> {
    let name = token.strip_prefix(TOKEN).and_then(|token| String::from_utf8(URL_SAFE_NO_PAD.decode(token).ok()?).ok());
    name.ok_or_else(|| ApiError::invalid("The continuation token is not one of this endpoint's."))
}
