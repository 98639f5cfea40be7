//! Proving that the mirror can be listed, written and deleted from, and that it is keeping up.

use super::fixes::{Finding, Health};
use crate::backend::ProxyBackend;
use crate::bucket::{Precondition, Query};
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::copy::{CopyError, check_precondition};
use crate::migration::{Command, Response, ask_for_operator};
use crate::mirror::{self, Backlog};
use crate::protocol::etag::ETag;

/// The seconds that a key may wait for the mirror before `check` fails. A healthy mirror is a few seconds behind, but a
/// large upload takes minutes.
const LONGEST_LAG: u64 = 600;

pub async fn prove<B: ProxyBackend>(context: &Context<B>, chain: &Chain<'_>) -> Result<Finding, Finding> {
    let backlog = match ask_for_operator(context, &Command::Status).await {
        Some(Response::Status(status)) => status.mirror.and_then(|mirror| mirror.way_back.backlog),
        _ => None,
    };
    let backlog = backlog.ok_or_else(|| Health::Error.because("The Durable Object MIGRATION did not answer.", ""))?;
    let state = keeps_up(backlog)?;
    if context.subrequests_left() < costs::CHECK_MIRROR {
        return Err(Health::Unverified
            .because("No request was left to try a write.", "On the Paid plan, raise SUBREQUEST_LIMIT."));
    }
    let fix = "Allow its credential s3:GetObject, s3:PutObject, s3:DeleteObject and s3:ListBucket.";
    let failed = |error: CopyError| Health::Error.because(error.reason, fix);
    let [_, writer] = &mirror::open(context, chain).await.map_err(failed)?;
    let unwritable = |error| failed(CopyError::from(error));
    writer.bucket.list("", Query { prefix: "", by_folder: true, after: None, limit: 1 }).await?;
    writer.try_a_write().await.map_err(unwritable)?;
    let guarded = async {
        check_precondition(writer, &Precondition::Absent).await?;
        check_precondition(writer, &Precondition::Matches(ETag::of_md5([0; 16]))).await
    };
    let guarded = guarded.await;
    writer.remove_probes().await.map_err(unwritable)?;
    guarded.map_err(|error| Health::Error.because(error.reason, ""))?;
    Ok(Health::Ok.because(format!("It is the mirror. It takes writes and deletes, and is not main. {state}"), ""))
}

pub fn keeps_up(Backlog { waiting, oldest_seconds, error, conflicts }: Backlog) -> Result<String, Finding> {
    let state = match oldest_seconds {
        Some(seconds) => format!(
            "Keys that wait for it: {waiting}, the oldest for {seconds} s. {}",
            error.as_deref().unwrap_or_default()
        ),
        None => "No key waits for it.".into(),
    };
    if let Some(conflict) = conflicts.first() {
        let fix = "Resolve the conflict, and then run migrate --way-back.";
        Err(Health::Error.because(format!("A write was not mirrored. {conflict}"), fix))
    } else if oldest_seconds > Some(LONGEST_LAG) || error.is_some() {
        let fix = "Let no object expire from main meanwhile. Check the mirror, and that this Worker is the consumer of COPY_QUEUE.";
        Err(Health::Error.because(format!("The mirror is falling behind. {state}"), fix))
    } else {
        Ok(state)
    }
}
