//! The cache's part in an answer, as `X-Cache` gives it.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CacheStatus {
    Hit,
    /// The bucket said that the cached bytes are current.
    Revalidated,
    /// They are past their lifetime, and the object or the settings allow that.
    Stale,
    Miss,
    /// The answer is not one for the cache.
    Bypass,
}

impl CacheStatus {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hit => "HIT",
            Self::Revalidated => "REVALIDATED",
            Self::Stale => "STALE",
            Self::Miss => "MISS",
            Self::Bypass => "BYPASS",
        }
    }
}
