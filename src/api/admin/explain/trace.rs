//! Running the real read path for an operator, and keeping a record of what it did. No rule of that path is repeated here.

use http::request::Parts;
use http::{HeaderMap, Method, StatusCode, Uri};

use crate::api::request_info::{Read, RequestInfo};
use crate::api::router;
use crate::backend::ProxyBackend;
use crate::bucket::ReadOptions;
use crate::config::Site;
use crate::context::Context;
use crate::context::tally::Ending;
use crate::overlay::{Found, Outcome, Step};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::message::request;

pub struct Trace {
    pub status: StatusCode,
    pub site: Site,
    /// The key that was finally read, or else the one that the URL plainly names. Some URLs name none.
    pub key: Option<Key>,
    pub ending: Option<Ending>,
    pub tried: Vec<Key>,
    pub steps: Vec<Step>,
    /// The message that the visitor gets in place of a file.
    pub error: Option<String>,
}

impl Trace {
    /// What a visitor gets who sends this request.
    pub async fn of_request<B: ProxyBackend>(context: &Context<B>, head: &Parts) -> Result<Self, ApiError> {
        let config = context.config();
        let info = RequestInfo::new(config, head);
        if router::is_workers_page(config, &info) {
            return Err(ApiError::invalid("Bad request: that is one of the Worker's own pages, and not a file."));
        }
        let outcome = Box::pin(router::serve_files(&context.for_trace(), &info, None)).await;
        let named = info.to.key(config).ok();
        Ok(Self::new(info, named, outcome.map(|reply| reply.status())))
    }

    /// What a visitor gets who may read this key.
    pub async fn of_key<B: ProxyBackend>(context: &Context<B>, site: &Site, key: &Key) -> Self {
        let (head, ()) = request(Method::GET, Uri::default(), HeaderMap::new(), ()).into_parts();
        let mut info = RequestInfo::new(context.config(), &head);
        info.to.site = site.clone();
        let outcome = match Box::pin(info.read(&context.for_trace(), key, &ReadOptions::default(), info.cache())).await
        {
            Found::Object(object, _) => Ok(object.into_response().status()),
            Found::Nothing(_) => Ok(StatusCode::NOT_FOUND),
            Found::Failure(failure) => Err(failure.into()),
        };
        Self::new(info, None, outcome)
    }

    fn new(info: RequestInfo, named: Option<Key>, outcome: Result<StatusCode, ApiError>) -> Self {
        let (key, ending) = info.deciding_read().map(|Read { key, ending }| (key, ending)).unzip();
        Self {
            status: outcome.as_ref().map_or_else(|error| error.status, |status| *status),
            site: info.to.site,
            key: key.or(named),
            ending,
            tried: info.reads.take().into_iter().map(|read| read.key).collect(),
            steps: info.steps.take(),
            error: outcome.err().map(|error| error.message),
        }
    }

    /// The step of the bucket that has served the file, if one has.
    pub fn serving(&self) -> Option<&Step> {
        self.steps.last().filter(|_| matches!(self.ending, Some(Ending::Main | Ending::Fallback)))
    }

    pub fn is_deleted(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.outcome, Outcome::Deleted))
    }

    /// Whether the buckets were asked, and none has the file.
    pub fn is_absent(&self) -> bool {
        self.status == StatusCode::NOT_FOUND && !self.steps.is_empty() && !self.is_deleted()
    }

    /// Why the visitor gets this status, as sentences.
    pub fn reason(&self) -> String {
        let status = self.status.as_u16();
        let failure = self.steps.iter().find_map(|step| match &step.outcome {
            Outcome::Failure(failure) => Some(failure),
            _ => None,
        });
        match (self.serving(), failure, &self.error) {
            (Some(step), ..) if status != 200 => format!("Bucket {} has it, and answers {status}.", step.bucket.name),
            (Some(step), None, _) => format!("Bucket {} serves it.", step.bucket.name),
            (Some(step), Some(failure), _) => {
                format!("Bucket {} serves it, because of FAILOVER. {}", step.bucket.name, failure.describe())
            }
            (None, Some(failure), _) => {
                format!("Bucket {} fails, so a visitor gets {status}. {}", failure.bucket.name, failure.describe())
            }
            _ if self.is_absent() => "No bucket has it, so a visitor gets 404.".into(),
            _ if status == 404 && self.is_deleted() => {
                "It has been deleted: a marker in main hides it, so a visitor gets 404.".into()
            }
            _ if status == 404 && self.key.is_none() => "That URL names no file, so a visitor gets 404.".into(),
            _ if status == 404 && !self.tried.is_empty() => {
                "Its route has no buckets, or needs a tenant that this host does not name. A visitor gets 404.".into()
            }
            (None, None, Some(message)) => format!("A visitor gets {status}: {message}"),
            _ if status == 301 => "It is a folder with an index, so a visitor is sent on to it with a slash.".into(),
            _ => format!("A visitor gets {status}."),
        }
    }
}
