//! Proving that a main bucket can be written as the settings will need, under `.fallback/`.

use http::HeaderMap;

use super::fixes::{Finding, Health};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Precondition, ReadOptions, WriteError, Writer};
use crate::config::{Chain, Config};
use crate::context::{Context, costs};
use crate::copy::{CopyError, check_precondition};
use crate::protocol::key::Key;

pub fn is_needed(config: &Config, chain: &Chain) -> bool {
    config.writing.copies(chain)
        || config.writing.takes_uploads(&config.access)
        || (config.writing.allow_reset && chain.has_fallbacks())
}

/// Each bucket that main must be told apart from adds to the cost.
pub fn cost(config: &Config, chain: &Chain) -> usize {
    let others = config.routes.fallbacks_to_rule_out(chain).chain(config.routes.mains_to_rule_out(chain));
    costs::CHECK_WRITING + costs::CHECK_OTHER_BUCKET * others.skip(1).count()
}

pub async fn prove<B: ProxyBackend>(context: &Context<B>, chain: &Chain<'_>, keys: &[Key]) -> Result<Finding, Finding> {
    let config = context.config();
    if let Err(obstacle) = config.routes.check_writing(chain.route) {
        return Err(Health::Error.because(format!("The Worker cannot write to it: {obstacle}."), ""));
    } else if context.subrequests_left() < cost(config, chain) {
        return Err(Health::Unverified
            .because("No request was left to try a write.", "On the Paid plan, raise SUBREQUEST_LIMIT."));
    }
    let failed = |what: &'static str, permission: &'static str| {
        move |error| match error {
            WriteError::Rejected(error) => Health::Error.because(error.message, ""),
            error => Health::Error.because(format!("It cannot {what}. {}", CopyError::from(error).reason), permission),
        }
    };
    let unwritable = failed("be written", "Allow its credential s3:PutObject, and kms:GenerateDataKey under SSE-KMS.");
    let writer = Writer::open(context, chain).await.map_err(unwritable)?;
    writer.rule_out_fallback_inside().await.map_err(unwritable)?;
    for key in keys.iter().filter(|key| !writer.bucket.hides(key)).take(1) {
        writer.allow_replacing(key).await.map_err(unwritable)?;
    }
    let key = &writer.probe_key("check");
    writer.put(key, HeaderMap::new(), Upload::empty(), &Precondition::None).await.map_err(unwritable)?;
    if writer.bucket.find(key, &ReadOptions::default()).await?.is_none() {
        return Err(Health::Error
            .because("It does not let the Worker read what it has written.", "Allow its credential s3:GetObject."));
    }
    let mut is_versioned = false;
    if config.writing.takes_uploads(&config.access) || config.writing.allow_reset {
        writer.delete_own(key).await.map_err(failed("delete", "Allow its credential s3:DeleteObject."))?;
        is_versioned = writer.bucket.marker_left_for(key).await?.is_some();
    }
    if config.writing.copies(chain) {
        check_precondition(&writer, &Precondition::Absent)
            .await
            .map_err(|error| Health::Error.because(error.reason, ""))?;
        let sample = Key::unchecked(format!("{}check", chain.route.prefix));
        if let Err(obstacle) =
            chain.fallbacks.iter().try_for_each(|source| config.routes.check_copy(chain, source, &sample))
        {
            return Err(Health::Error.because(format!("Copies into it are refused. {obstacle}"), ""));
        }
    }
    if let Some(failure) = &writer.unverified_fallback {
        let text = format!("It could not be told apart from bucket {}.", failure.bucket.name);
        return Ok(Health::Unverified.because(text, ""));
    }
    if is_versioned && config.writing.respects_deletes() && chain.has_fallbacks() && config.routes.mirror.is_none() {
        let text = "It takes writes, and has versioning. A file that expires from it, or is deleted in it directly, leaves a \
                    delete marker that hides the fallback's file too.";
        return Ok(
            Health::Warning.because(text, "If files expire from it, turn its versioning off, or set MIRROR_WRITES_TO.")
        );
    }
    Ok(match writer.unproven_fallbacks().next() {
        Some(fallback) => Health::Ok.because(
            format!(
                "It takes writes. Bucket {} cannot be listed, so before an object is replaced or deleted, the Worker \
                 checks that it does not show there.",
                fallback.config.name
            ),
            "",
        ),
        None => Health::Ok.because("It takes writes, and is none of the fallbacks.", ""),
    })
}
