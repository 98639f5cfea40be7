//! Hiding the folder that another of the Worker's buckets has inside this one.
//!
//! Otherwise a fallback at a bucket's root would show every tenant's folder to each of them, a route's fence could be
//! passed by putting the inner folder's name in front, and a write to the outer bucket could land in a fallback.

use super::capability::{Capability, Observed};
use super::twin::{Likeness, Presence};
use super::{Bucket, BucketError};
use crate::backend::ProxyBackend;
use crate::config::{Nesting, TENANT};
use crate::protocol::fault::FaultKind;
use crate::protocol::key::Key;

/// How many objects of a folder are compared, if the other bucket denies the first.
const MOST_COMPARED: usize = 3;

impl<'a, B: ProxyBackend> Bucket<'a, B> {
    /// Those in which this bucket is the outer one. Most deployments have none that any of their keys falls into.
    pub(super) fn nestings(&self) -> impl Iterator<Item = &'a Nesting> + use<'a, B> {
        let name = &self.config.name;
        self.context.config().routes.nestings.iter().filter(move |nesting| nesting.outer.name == *name)
    }

    /// The hidden folder that holds a stored name, as far as is known without a request.
    pub(super) fn known_hidden_folder<'n>(&self, name: &'n str) -> Option<&'n str> {
        let mut nestings =
            self.nestings().filter(|nesting| nesting.is_certain || self.known(holds(nesting)) == Some(true));
        nestings.find_map(|nesting| {
            let prefix = &self.stored_key("");
            match nesting.tenants_folder(prefix).filter(|folder| name.starts_with(folder)) {
                Some(folder) => name.get(..folder.len()),
                None => Some(nesting.locate(prefix, name)?.root),
            }
        })
    }

    /// As `known_hidden_folder`, after comparing objects if the name is in a folder that may be another bucket's.
    pub(super) async fn hidden_folder<'n>(&self, name: &'n str) -> Result<Option<&'n str>, BucketError> {
        for nesting in self.nestings().filter(|nesting| !nesting.is_certain) {
            if nesting.locate(&self.stored_key(""), name).is_some() {
                self.holds(nesting, name).await?;
            }
        }
        Ok(self.known_hidden_folder(name))
    }

    /// Makes sure that `hides` has the answer for this key.
    pub async fn learn_if_hidden(&self, key: &Key) -> Result<(), BucketError> {
        self.hidden_folder(&self.stored_key(key.as_str())).await.map(drop)
    }

    /// Whether a read must pay for that comparison. It need not if the key's name decides nothing about who may read it,
    /// or if anybody can read this bucket directly.
    pub(super) fn must_rule_out_nesting(&self, name: &str) -> bool {
        let config = self.context.config();
        let has_scopes = || config.access.client_keys.iter().any(|key| !key.prefix.is_empty());
        self.nestings().any(|nesting| !nesting.is_certain && nesting.locate(&self.stored_key(""), name).is_some())
            && self.config.is_private()
            && (config.routes.has_listed() || config.access.rules.depend_on_key() || has_scopes())
    }

    /// Whether the nesting is real. `name` is a stored name in its folder, or that of a folder to look in.
    pub(super) async fn holds(&self, nesting: &Nesting, name: &str) -> Result<bool, BucketError> {
        let attempt = async {
            let mut likeness = if name.ends_with('/') { None } else { self.compare_inside(nesting, name).await? };
            if likeness.is_none_or(|likeness| likeness == Likeness::Unknown) {
                for name in self.objects_inside(nesting, name).await? {
                    likeness = self.compare_inside(nesting, &name).await?.or(likeness);
                    if likeness.is_some_and(|likeness| likeness != Likeness::Unknown) {
                        break;
                    }
                }
            }
            Ok(match likeness {
                Some(Likeness::Twin) => Observed::ForNow(true),
                // A website's answer may come from a cache, so it is asked again later.
                Some(Likeness::Different) if nesting.inner.has_credential() => Observed::Lasting(false),
                Some(_) => Observed::ForNow(false),
                None => Observed::Nothing,
            })
        };
        self.probe(holds(nesting), attempt).await
    }

    /// Returns `None` if this bucket has no such object in the nesting's folder.
    pub(super) async fn compare_inside(&self, nesting: &Nesting, name: &str) -> Result<Option<Likeness>, BucketError> {
        let Some(inside) = nesting.locate(&self.stored_key(""), name) else { return Ok(None) };
        let key = name.strip_prefix(inside.root).unwrap_or_default();
        let Presence::Present(object) = self.presence(name).await? else { return Ok(None) };
        let inner = Bucket::new(self.context, &nesting.inner, inside.tenant);
        match inner.likeness_to(&inner.stored_key(key), &object).await {
            // A bucket that has been deleted, for example, must not take the other's files with it.
            Err(failure) if !failure.fault.may_be_temporary() && failure.fault.kind != FaultKind::Loop => {
                Ok(Some(Likeness::Unknown))
            }
            likeness => likeness.map(Some),
        }
    }

    async fn objects_inside(&self, nesting: &Nesting, name: &str) -> Result<Vec<String>, BucketError> {
        let any_tenant = nesting.folder.split(TENANT).next().unwrap_or_default();
        let folder = nesting.locate(&self.stored_key(""), name).map_or(any_tenant, |inside| inside.root);
        let objects = match self.sample(folder).await {
            Ok(sample) => sample.objects,
            Err(fault) if fault.is_transient() || fault.kind == FaultKind::Loop => return Err(self.failure(fault)),
            Err(_) => Vec::new(),
        };
        // The other bucket may serve only some folders. So the first guess is a key that it has served, and the others are
        // spread over the sample.
        let served = self.context.isolate.served.last(&nesting.inner.place_of(None, ""));
        let names: Vec<_> = objects.into_iter().map(|object| object.name).filter(|name| !name.ends_with('/')).collect();
        let spread = names.iter().rev().step_by(names.len().div_ceil(MOST_COMPARED).max(1)).cloned();
        Ok(served.map(|key| [folder, key.as_str()].concat()).into_iter().chain(spread).collect())
    }
}

fn holds(nesting: &Nesting) -> Capability<'_> {
    Capability::Holds { bucket: &nesting.inner.name, folder: &nesting.folder }
}
