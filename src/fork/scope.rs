//! Which of the chains that a host meets are its own fork.

use http::StatusCode;

use crate::config::{Chain, Config};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;

pub struct Fork<'a> {
    config: &'a Config,
    pub host: &'a str,
    /// The fork's own chains among those that serve the prefix. Each has a fallback in effect.
    pub chains: Vec<Chain<'a>>,
    /// Whether the fork's own chains are the only ones that serve the prefix.
    pub is_alone: bool,
}

impl<'a> Fork<'a> {
    pub fn of(config: &'a Config, host: &'a str, prefix: &str) -> Result<Self, ApiError> {
        let mut chains = config.routes.chains_under(host, prefix);
        let is_named = config.routes.names_host(host);
        let count = config.routes.covering(host, prefix).len();
        // A route without a host is shared by all hosts, so it is not part of the fork of a host that a route names.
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

    /// Returns the fork with only the chain that serves `name`, or `None` if that key is not the fork's.
    pub fn narrowed_to(mut self, name: &str) -> Option<Self> {
        let number = self.locate(name)?.1.route.number;
        self.chains.retain(|chain| chain.route.number == number);
        Some(self)
    }

    /// Returns the key and its chain, or `None` if the name is not the fork's or no request could reach it.
    pub fn locate(&self, name: &str) -> Option<(Key, &Chain<'a>)> {
        self.config.routes.locate(self.host, name, &self.chains)
    }
}
