//! Which of the chains that a host meets are its own fork.

use http::StatusCode;

use crate::config::{Chain, Config};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;

pub struct Fork<'a> {
    config: &'a Config,
    pub host: &'a str,
    /// Of those that serve the prefix. Each has a fallback in effect.
    pub chains: Vec<Chain<'a>>,
    /// No other chain serves the prefix.
    pub is_alone: bool,
}

impl<'a> Fork<'a> {
    pub fn of(config: &'a Config, host: &'a str, prefix: &str) -> Result<Self, ApiError> {
        let mut chains = config.routes.chains_under(host, prefix);
        let is_named = config.routes.names_host(host);
        let count = config.routes.covering(host, prefix).len();
        // What a named host gets from a route without a host is every host's.
        chains.retain(|chain| {
            let is_shared =
                chain.route.host.is_some() != is_named || (chain.route.names_tenant() && chain.shares_main());
            chain.has_fallbacks() && !is_shared
        });
        if chains.is_empty() {
            let message = format!(
                "There is no fork here: on {host}, these keys have no main of their own with a fallback below it."
            );
            return Err(ApiError::new(StatusCode::NOT_FOUND, "NotFound", message));
        }
        Ok(Self { config, host, is_alone: chains.len() == count, chains })
    }

    /// With only the chain that serves one key.
    pub fn narrowed_to(mut self, name: &str) -> Option<Self> {
        let number = self.locate(name)?.1.route.number;
        self.chains.retain(|chain| chain.route.number == number);
        Some(self)
    }

    /// `None` for a name that is not the fork's, or that no request could reach.
    pub fn locate(&self, name: &str) -> Option<(Key, &Chain<'a>)> {
        self.config.routes.locate(self.host, name, &self.chains)
    }
}
