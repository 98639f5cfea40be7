//! The condition that keeps a transfer from replacing anything that it has no permit for.

use super::outcome::CopyError;
use crate::backend::ProxyBackend;
use crate::bucket::{Precondition, Writer};
use crate::destroy::Permit;

/// A transfer takes its precondition only from here.
pub struct Guard(Precondition);

impl Guard {
    /// Without a permit, the transfer can only create the key. Fails if the bucket would ignore the precondition, unless
    /// `ALLOW_COPY_RACE` is set.
    pub async fn new<B: ProxyBackend>(writer: &Writer<'_, B>, permit: Option<&Permit>) -> Result<Self, CopyError> {
        let precondition = permit.map_or(Precondition::Absent, Permit::precondition);
        let is_honoured = check_precondition(writer, &precondition).await?;
        Ok(Self(if is_honoured { precondition } else { Precondition::None }))
    }

    pub(super) fn precondition(&self) -> &Precondition {
        &self.0
    }
}

/// Returns whether the bucket honours this kind of precondition. Fails if it does not, unless `ALLOW_COPY_RACE` is set.
pub async fn check_precondition<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    precondition: &Precondition,
) -> Result<bool, CopyError> {
    let is_honoured = writer.honours(precondition).await?;
    if is_honoured || writer.bucket.context.config().writing.allow_copy_race {
        return Ok(is_honoured);
    }
    Err(CopyError::permanent(&format!(
        "Bucket {} does not honour {}, so a copy could replace an upload made at the same moment. Set \
         ALLOW_COPY_RACE to accept that.",
        writer.bucket.config.name,
        if *precondition == Precondition::Absent { "create-only writes" } else { "If-Match on a write" }
    )))
}
