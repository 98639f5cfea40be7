//! The door: a visitor's request in, a response out.

mod errors;
mod public;
mod report;

use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};

use crate::backend::{Payload, ProxyBackend, Reply, Request};
use crate::bucket::{LOOP_HEADER, Shared};
use crate::config::{Config, Problems, Variables};
use crate::overlay::Overlay;
use crate::protocol::headers::Headers;
use crate::protocol::target::Target;

/// The whole Worker for one set of variables, built once and kept for the life of the isolate.
pub struct App(Result<Deployment, Problems>);

struct Deployment {
    config: Config,
    shared: Shared,
}

impl App {
    pub fn new(variables: &Variables) -> Self {
        Self(Config::parse(variables).map(|config| Deployment { shared: Shared::new(&config), config }))
    }

    pub async fn handle<B: ProxyBackend>(&self, backend: &B, request: &Request) -> Reply<B> {
        let mut reply = match &self.0 {
            Ok(deployment) => deployment.handle(backend, request).await,
            Err(problems) => refuse_all(backend, problems),
        };
        if request.method == Method::HEAD
            && let Payload::Text(text) = std::mem::replace(reply.body_mut(), Payload::Empty)
        {
            reply.headers_mut().set(CONTENT_LENGTH, &text.len().to_string());
        }
        reply
    }
}

impl Deployment {
    async fn handle<B: ProxyBackend>(&self, backend: &B, request: &Request) -> Reply<B> {
        if request.headers.text(LOOP_HEADER) == Some(&self.shared.loop_mark) {
            return errors::error(StatusCode::LOOP_DETECTED, "This request came from the Worker itself.");
        }
        let target = Target::split(&request.url);
        let mut circular =
            self.config.chain.iter().filter(|bucket| bucket.address.authority == target.authority).peekable();
        if circular.peek().is_some() {
            return refuse_all(backend, &errors::points_at_worker(circular));
        }
        let mut overlay = Overlay::new(backend, &self.shared);
        let mut reply = public::serve(&self.config, &mut overlay, request, target).await;
        // S3 says so only when an Origin came. A browser would then reuse an <img>'s response for a script's fetch.
        reply.headers_mut().vary_on("Origin");
        report::add_server_timing(reply.headers_mut(), &overlay.steps);
        report::log_failures(backend, target, &overlay.steps);
        reply
    }
}

fn refuse_all<B: ProxyBackend>(backend: &B, problems: &Problems) -> Reply<B> {
    backend.log_error(&serde_json::json!({ "problem": problems.to_string() }).to_string());
    errors::misconfigured(problems)
}
