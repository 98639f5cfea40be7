//! `GET /.fallback/about`: what the admin page needs to know at sign-in. It asks no bucket, so it answers while they are down.

use serde_json::json;

use super::forks::check_resets;
use crate::api::replies;
use crate::backend::{ProxyBackend, Reply};
use crate::context::Context;
use crate::protocol::time::millis;

pub fn about<B: ProxyBackend>(context: &Context<B>) -> Reply<B> {
    let config = context.config();
    let with_tenants = config.routes.all().filter(|route| route.names_tenant());
    replies::json(&json!({
        "version": env!("CARGO_PKG_VERSION"),
        "has_migration": config.writing.has_migration,
        "has_usage": config.has_usage,
        "can_reset": check_resets(config).is_ok(),
        "tenant_hosts": with_tenants.map(|route| &route.host).collect::<Vec<_>>(),
        "timeout_ms": millis(config.timeout),
    }))
}
