//! Circuit breakers: under `FAILOVER`, visitors are spared the wait for a bucket that keeps failing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use crate::protocol::fault::Fault;
use crate::protocol::fault::FaultKind::{Archived, Denied, InvalidResponse, Redirect, Refused};

const FAILURES_TO_OPEN: u32 = 3;
const PAUSE: Duration = Duration::from_secs(30);

/// The recent failures of each bucket. The map stays small, because a tenant can choose a bucket's address only from a
/// route's list.
#[derive(Default)]
pub struct Breakers(RefCell<BTreeMap<String, Trouble>>);

struct Trouble {
    failures: u32,
    last: Fault,
    paused_until: Duration,
}

impl Breakers {
    /// Fails with the bucket's last fault while the bucket is being skipped. After the pause, one request goes through
    /// as a probe.
    pub fn admit(&self, bucket: &str, now: Duration) -> Result<(), Fault> {
        match self.0.borrow_mut().get_mut(bucket).filter(|trouble| trouble.failures >= FAILURES_TO_OPEN) {
            Some(trouble) if now < trouble.paused_until => {
                Err(Fault { status: None, code: Some("skipped".into()), ..trouble.last.clone() })
            }
            Some(trouble) => {
                trouble.paused_until = now + PAUSE;
                Ok(())
            }
            None => Ok(()),
        }
    }

    pub fn note(&self, bucket: String, fault: Option<&Fault>, now: Duration) {
        let mut troubles = self.0.borrow_mut();
        let earlier = troubles.remove(&bucket).map_or(0, |trouble| trouble.failures);
        // These kinds of fault can concern a single object, so they do not count. A visitor who knew that object's key
        // could otherwise switch the whole bucket off.
        let is_about_bucket =
            |fault: &&Fault| !matches!(fault.kind, Archived | Denied | InvalidResponse | Redirect | Refused);
        if let Some(fault) = fault.filter(is_about_bucket) {
            let trouble =
                Trouble { failures: earlier.saturating_add(1), last: fault.clone(), paused_until: now + PAUSE };
            troubles.insert(bucket, trouble);
        }
    }
}
