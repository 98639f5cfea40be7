//! A verdict is about one moment. Its seals show later whether anything has happened to main that could falsify it.

use serde::{Deserialize, Serialize};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Writer};
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::copy::CopyError;

pub const BROKEN: &str = "Since the last comparison, main has been reset, emptied or replaced, or has been written by \
                          another release or under other settings. Run the migration again.";

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    bucket: String,
    tenant: Option<String>,
    hash: String,
}

impl Seal {
    pub async fn set<B: ProxyBackend>(writer: &Writer<'_, B>, chain: &Chain<'_>) -> Result<Self, CopyError> {
        let tenant = chain.tenant.clone().filter(|_| chain.main.needs_tenant());
        Ok(Self { bucket: chain.main.name.clone(), tenant, hash: writer.seal().await? })
    }

    pub fn is_on(&self, chain: &Chain) -> bool {
        self.bucket == chain.main.name && (self.tenant.is_none() || self.tenant == chain.tenant)
    }
}

pub enum Seals {
    Intact,
    Broken,
    /// There are more than one request can read, as with dozens of tenants on the Free plan.
    TooMany,
}

pub async fn inspect<B: ProxyBackend>(context: &Context<B>, seals: &[Seal]) -> Result<Seals, BucketError> {
    for seal in seals {
        if context.subrequests_left() < costs::SEAL {
            return Ok(Seals::TooMany);
        }
        let Some(main) = context.config().routes.buckets.iter().find(|bucket| bucket.name == seal.bucket) else {
            return Ok(Seals::Broken);
        };
        if Bucket::new(context, main, seal.tenant.as_deref()).read_seal().await? != seal.hash {
            return Ok(Seals::Broken);
        }
    }
    Ok(Seals::Intact)
}
