//! Which of a bucket's headers go where.

/// A header of the object itself, as opposed to one of its provider's.
pub fn describes_object(name: &str) -> bool {
    // `Content-Location` is the bucket's own address.
    (name.starts_with("content-") && name != "content-location")
        || name.starts_with("x-amz-meta-")
        || survives_not_modified(name)
}

/// What a 304 repeats of the 200 that it stands for.
pub fn survives_not_modified(name: &str) -> bool {
    matches!(name, "etag" | "last-modified" | "cache-control" | "expires") || is_cors(name)
}

pub fn is_cors(name: &str) -> bool {
    name.starts_with("access-control-") || name == "vary"
}

/// What a bucket stores with an object when it is written.
pub fn is_stored(name: &str) -> bool {
    matches!(
        name,
        "content-type" | "content-encoding" | "content-disposition" | "content-language" | "cache-control" | "expires"
    ) || name.starts_with("x-amz-meta-")
}
