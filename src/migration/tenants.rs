//! Holding a route's list of tenants against the folders that a fallback really has. A misspelt name in the list would
//! otherwise leave that tenant's files uncopied, and nothing would say so.

use super::listed_key::Judge;
use super::report::ReportKey;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, PAGE_SIZE, Query};
use crate::compare::{Finding, FindingKind};
use crate::config::{Site, TENANT};
use crate::context::costs;
use crate::copy::CopyError;
use crate::protocol::fault::FaultKind;

/// `source` is a fallback as one tenant has it, and `has_keys` says whether it has listed any.
pub async fn left_out<B: ProxyBackend, S>(
    judge: &Judge<'_, B, S>,
    source: &Bucket<'_, B>,
    has_keys: bool,
) -> Result<Vec<(ReportKey, Finding)>, CopyError> {
    let config = source.config;
    let Some(tenant) = source.tenant.filter(|_| config.needs_tenant() && judge.run.options.prefix.is_empty()) else {
        return Ok(Vec::new());
    };
    let finding = |folder: &str, detail| {
        (judge.report_key_of(folder, &Site::default(), &[], &[&config.name]), FindingKind::Unreachable.because(detail))
    };
    let mut findings = Vec::new();
    if !has_keys {
        let detail =
            format!("Bucket {} has no key for the tenant {tenant}. Check its spelling in ROUTES.", config.name);
        findings.push(finding(&format!("{} ({tenant})", source.stored_key("")), detail));
    }
    let routes = &judge.context.config().routes;
    let sites = routes.sample_sites();
    let chains = sites.iter().flat_map(|site| routes.chains_under(site, ""));
    let listed: Vec<_> = chains
        .filter(|chain| chain.route.has(config) && !chain.route.has_unknown_tenants())
        .filter_map(|chain| chain.tenant)
        .collect();
    // The folders are the same for every tenant, so they are listed only once.
    if listed.first().is_some_and(|first| first == tenant) {
        for (folder, name) in tenants_with_folders(source).await? {
            if !listed.contains(&name) {
                let detail =
                    format!("Bucket {} has this folder, but no route asks it for the tenant {name}.", config.name);
                findings.push(finding(&folder, detail));
            }
        }
    }
    Ok(findings)
}

/// Each folder that fits the bucket's prefix and is no other bucket's, with the tenant that it is for.
async fn tenants_with_folders<B: ProxyBackend>(source: &Bucket<'_, B>) -> Result<Vec<(String, String)>, CopyError> {
    let Some((before, after)) = source.config.prefix.split_once(TENANT) else { return Ok(Vec::new()) };
    let suffix = after.split_inclusive('/').next().unwrap_or_default();
    let is_another_buckets = |folder: &str| {
        let place = [source.config.canonical_address(), "/", folder].concat();
        source.context.config().routes.buckets.iter().any(|bucket| bucket.canonical_place(None, "").starts_with(&place))
    };
    let mut tenants = Vec::new();
    let mut start = None;
    while source.context.subrequests_left() >= costs::FORK_SCAN_PAGE {
        let query = Query { prefix: before, by_folder: true, after: start.as_deref(), limit: PAGE_SIZE };
        let page = match source.list_from("", query).await {
            // The credential may reach only the tenants' own folders. The verdict says that it has covered only those.
            Err(failure) if failure.fault.kind == FaultKind::Unlistable => return Ok(tenants),
            page => page?,
        };
        for folder in page.entries.into_iter().map(|entry| entry.name).filter(|folder| !is_another_buckets(folder)) {
            let tenant = folder.strip_prefix(before).and_then(|rest| rest.strip_suffix(suffix));
            tenants.extend(
                tenant.filter(|tenant| *tenant != ".fallback").map(|tenant| (folder.clone(), tenant.to_owned())),
            );
        }
        start = page.next_after;
        if start.is_none() {
            return Ok(tenants);
        }
    }
    Err(CopyError::permanent(&format!(
        "Bucket {} has too many tenants' folders to list. Raise SUBREQUEST_LIMIT.",
        source.config.name
    )))
}
