//! Detecting a request that has looped back to this Worker, under any host name. Each deployment that a request passes
//! through adds its mark to a trail in `LOOP_HEADER`.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::config::Config;

pub const LOOP_HEADER: &str = "x-fallback-loop";

const MARK_LENGTH: usize = 16;
const MAX_MARKS: usize = 8;

/// Returns this deployment's mark, which is a hash of its buckets. Marks must differ between deployments, because one
/// deployment may be another's fallback.
pub fn mark(config: &Config) -> String {
    let mut hasher = DefaultHasher::new();
    for bucket in &config.routes.buckets {
        (bucket.address(), &bucket.prefix).hash(&mut hasher);
    }
    format!("{:0MARK_LENGTH$x}", hasher.finish())
}

/// Returns the trail with `mark` added, or `None` if the request has been here before or the trail is full. Anything
/// that is not a mark is dropped, so a visitor's text never reaches a bucket.
pub fn extend(trail: &str, mark: &str) -> Option<String> {
    let is_mark = |mark: &&str| mark.len() == MARK_LENGTH && mark.bytes().all(|byte| byte.is_ascii_hexdigit());
    let mut marks: Vec<_> = trail.split(',').filter(is_mark).collect();
    if marks.contains(&mark) || marks.len() >= MAX_MARKS {
        return None;
    }
    marks.push(mark);
    Some(marks.join(","))
}
