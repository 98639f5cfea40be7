//! What an operator sends to the admin API.

use serde::de::DeserializeOwned;

use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::protocol::refusal::Refusal;

const LONGEST_BODY: usize = 16 << 10;

/// No body counts as `{}`.
pub async fn read_json<B: ProxyBackend, T: DeserializeOwned>(
    context: &Context<B>,
    body: Option<B::Body>,
    example: &str,
) -> Result<T, Refusal> {
    let invalid = || Refusal::invalid(format!("Send JSON like {example}."));
    let text = match body {
        Some(body) => {
            context.backend.read_start(body, LONGEST_BODY, context.config().timeout).await.map_err(|_| invalid())?
        }
        None => String::new(),
    };
    let json = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
    serde_json::from_str(json).ok().filter(|_| json.starts_with('{')).ok_or_else(invalid)
}
