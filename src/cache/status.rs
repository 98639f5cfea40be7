//! The cache's part in an answer, as the headers `X-Cache` and `Cache-Status` give it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheStatus {
    /// The bucket was not asked.
    Hit,
    /// The bucket said that the cached bytes are current.
    Revalidated,
    /// The cached bytes are past their lifetime, and the object or the settings allow that.
    Stale,
    /// The bucket sent the answer, and it is offered to the store.
    Miss,
    /// The bucket sent the answer, and it is not stored.
    Bypass(Uncacheable),
}

/// Why an answer is not stored. docs/caching.md lists these for operators.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Uncacheable {
    /// The caller must see the bucket itself, as an SDK's read and the admin API must.
    DirectRead,
    /// `X_EDGE_TTL` is 0, or the backend has no cache.
    Disabled,
    /// The invocation has too few subrequests left.
    SubrequestLimit,
    /// Its `Cache-Control` says `private` or `no-store`.
    Private,
    /// It has `Vary: *`.
    VaryAny,
    /// It is never fresh, and revalidating it is impossible or would save nothing.
    NoLifetime,
    /// It does not state its length, so a cut body could not be told from a whole one.
    NoLength,
    /// It would be sliced, and it has no strong ETag, so its slices could not be shown to be of one version.
    NoValidator,
    /// It would be sliced, and its server answers a range with the whole object.
    IgnoresRanges,
    /// It would be sliced, and the store has lately kept nothing, so slices would only add requests.
    StoreKeepsNothing,
    /// It may be the page that a website sends for any path.
    CatchAll,
    /// It is a 304, 412 or 416, which has nothing to store.
    NoBody,
    /// The bucket lacks the key, and `X_MISS_TTL` does not say to remember that.
    NotFound,
    /// The bucket has failed.
    Failure,
    /// A bucket above this one has failed, and may hold something newer.
    PastFailure,
}

impl CacheStatus {
    /// The value of `X-Cache`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hit => "HIT",
            Self::Revalidated => "REVALIDATED",
            Self::Stale => "STALE",
            Self::Miss => "MISS",
            Self::Bypass(_) => "BYPASS",
        }
    }

    /// The value of `Cache-Status`, as RFC 9211 defines it.
    pub fn to_header(self) -> String {
        let parameters = match self {
            Self::Hit => "hit".to_owned(),
            Self::Stale => "hit; detail=stale".to_owned(),
            Self::Revalidated => "fwd=stale; fwd-status=304".to_owned(),
            Self::Miss => "fwd=miss".to_owned(),
            Self::Bypass(reason) => format!("fwd=bypass; detail={}", reason.as_str()),
        };
        format!("bucket-fallback; {parameters}")
    }
}

impl Uncacheable {
    fn as_str(self) -> &'static str {
        match self {
            Self::DirectRead => "direct-read",
            Self::Disabled => "disabled",
            Self::SubrequestLimit => "subrequest-limit",
            Self::Private => "private",
            Self::VaryAny => "vary-any",
            Self::NoLifetime => "no-lifetime",
            Self::NoLength => "no-length",
            Self::NoValidator => "no-validator",
            Self::IgnoresRanges => "ignores-ranges",
            Self::StoreKeepsNothing => "store-keeps-nothing",
            Self::CatchAll => "catch-all",
            Self::NoBody => "no-body",
            Self::NotFound => "not-found",
            Self::Failure => "failure",
            Self::PastFailure => "past-failure",
        }
    }
}
