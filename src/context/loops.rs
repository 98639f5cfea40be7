//! Knowing a request of one's own under any host name. Each deployment on a request's way adds its mark to a trail.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::config::Config;

pub const LOOP_HEADER: &str = "x-fallback-loop";

const MARK_LENGTH: usize = 16;
const MAX_MARKS: usize = 8;

/// Differs between deployments, because one may well be another's fallback.
pub fn mark(config: &Config) -> String {
    let mut hasher = DefaultHasher::new();
    for bucket in &config.routes.buckets {
        (bucket.address(), &bucket.prefix).hash(&mut hasher);
    }
    format!("{:0MARK_LENGTH$x}", hasher.finish())
}

/// The trail to send on, or `None` if the request has been here before. Nothing but marks is passed to a bucket.
pub fn extend(trail: &str, mark: &str) -> Option<String> {
    let is_mark = |mark: &&str| mark.len() == MARK_LENGTH && mark.bytes().all(|byte| byte.is_ascii_hexdigit());
    let mut marks: Vec<_> = trail.split(',').filter(is_mark).collect();
    if marks.contains(&mark) || marks.len() >= MAX_MARKS {
        return None;
    }
    marks.push(mark);
    Some(marks.join(","))
}
