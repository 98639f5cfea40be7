//! Which of the chains that a host meets are its own fork.

use http::StatusCode;

use crate::backend::ProxyBackend;
use crate::config::{Chain, Config, Site};
use crate::context::Context;
use crate::overlay::Merge;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, LAST_CHARACTER};

pub struct Fork<'a> {
    config: &'a Config,
    pub site: &'a Site,
    /// The chains that serve the prefix, and whose main belongs to this host alone.
    pub chains: Vec<Chain<'a>>,
    /// Whether the fork's own chains are the only ones that serve the prefix.
    pub is_alone: bool,
}

impl<'a> Fork<'a> {
    pub fn of(config: &'a Config, site: &'a Site, prefix: &str) -> Result<Self, ApiError> {
        let mut chains = config.routes.chains_under(site, prefix);
        let is_named = config.routes.names_host(&site.host);
        let count = chains.len();
        // What a named host gets from a route without a host is every host's.
        let is_own = |chain: &Chain| {
            chain.route.host.is_some() == is_named && !(chain.route.names_tenant() && chain.shares_main())
        };
        let sites = config.routes.sites_on(&site.host);
        let mut over_fallbacks: Vec<_> = sites.flat_map(|site| config.routes.chains_under(&site, "")).collect();
        over_fallbacks.retain(|chain| is_own(chain) && chain.has_fallbacks());
        // A preview's uploads are its own even under a route without a fallback, such as `private/`.
        let is_part_of_preview = |chain: &Chain| {
            is_named
                && over_fallbacks.iter().any(|other| chain.main.needs_tenant() || other.main.name == chain.main.name)
        };
        chains.retain(|chain| is_own(chain) && (chain.has_fallbacks() || is_part_of_preview(chain)));
        if chains.is_empty() {
            let message = format!(
                "There is no fork here: on {}, these keys have no main of their own with a fallback below it.",
                site.host
            );
            return Err(ApiError::new(StatusCode::NOT_FOUND, "NotFound", message));
        }
        Ok(Self { config, site, is_alone: chains.len() == count, chains })
    }

    /// Returns the fork with only the chain that serves `name`, or `None` if that key is not the fork's.
    pub fn narrowed_to(mut self, name: &str) -> Option<Self> {
        let number = self.locate(name)?.1.route.number;
        self.chains.retain(|chain| chain.route.number == number);
        Some(self)
    }

    /// A merge of the fork's objects and markers.
    pub fn merge<B: ProxyBackend>(
        &self,
        context: &'a Context<B>,
        prefix: &str,
        after: Option<&str>,
        page_size: usize,
    ) -> Merge<'a, B> {
        let mains: Vec<_> = self.chains.iter().map(Chain::without_fallbacks).collect();

        let mut merge = Merge::new(context, &mains, prefix, false, page_size);
        for chain in &mains {
            merge.include_markers(chain, page_size);
        }
        if let Some(after) = after {
            merge.advance_past(after.to_owned());
        }
        merge
    }

    /// Where to go on after a name that is not the fork's. Such names must not use up every call, so that is after the
    /// whole of their route's folder if the fork has nothing in it.
    pub fn past_others(&self, name: String) -> String {
        let Ok(key) = Key::new(name.clone()) else { return name };
        let folder = &self.config.routes.route_for(self.site, &key).route.prefix;
        let holds_own = self.chains.iter().any(|chain| chain.route.prefix.starts_with(folder));
        if !holds_own && name.starts_with(folder) { format!("{folder}{LAST_CHARACTER}") } else { name }
    }

    /// Returns the key and its chain, or `None` if the name is not the fork's or no request could reach it.
    pub fn locate(&self, name: &str) -> Option<(Key, &Chain<'a>)> {
        self.config.routes.locate(self.site, name, &self.chains)
    }
}
