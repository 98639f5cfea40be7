//! The values that pass between the core and a backend.

use std::any::Any;

use http::Response;

use super::ProxyBackend;
use crate::protocol::fault::{Fault, FaultKind};

/// What a request or a response carries.
#[derive(Default)]
pub enum Payload<Body> {
    #[default]
    Empty,
    /// Text that the Worker has written itself.
    Text(String),
    /// Bytes from a bucket or a client, which the Worker passes on unread.
    Stream(Body),
}

impl<Body> From<Option<Body>> for Payload<Body> {
    fn from(body: Option<Body>) -> Self {
        body.map_or(Self::Empty, Self::Stream)
    }
}

/// The body of a request to a bucket. The request fails if the payload does not have exactly `length` bytes.
pub struct Upload<Body> {
    pub payload: Payload<Body>,
    pub length: u64,
}

impl<Body> Upload<Body> {
    pub(crate) fn empty() -> Self {
        Self { payload: Payload::Empty, length: 0 }
    }

    pub(crate) fn text(text: String) -> Self {
        Self { length: text.len() as u64, payload: Payload::Text(text) }
    }

    /// Returns `None` for a stream, because a stream can be sent only once.
    pub(crate) fn try_clone(&self) -> Option<Self> {
        match &self.payload {
            Payload::Empty => Some(Self { payload: Payload::Empty, length: self.length }),
            Payload::Text(text) => Some(Self::text(text.clone())),
            Payload::Stream(_) => None,
        }
    }
}

/// A response on its way to the visitor.
pub type Reply<B> = Response<Payload<<B as ProxyBackend>::Body>>;

/// Why a call to the backend has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NetworkError {
    TimedOut,
    /// The connection was refused or reset, the peer does not speak HTTP, or the backend lacks the capability.
    Broken,
}

impl From<NetworkError> for Fault {
    fn from(error: NetworkError) -> Self {
        match error {
            NetworkError::TimedOut => FaultKind::TimedOut.into(),
            NetworkError::Broken => FaultKind::Unreachable.into(),
        }
    }
}

/// The level of a line in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    Info,
    Error,
}

/// Declares a type that wraps a value of the backend's own. These are not associated types, because an associated type
/// can have no default, and every backend would have to name all of them.
macro_rules! handle {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name(Box<dyn Any>);

        impl $name {
            pub fn new(inner: impl Any) -> Self {
                Self(Box::new(inner))
            }

            /// The value that `new` was given. Fails if that has another type.
            pub fn get<T: Any>(&self) -> Result<&T, NetworkError> {
                self.0.downcast_ref().ok_or(NetworkError::Broken)
            }
        }
    };
}

handle! {
    /// The writing end of a body. Dropping it before [`ProxyBackend::close`] must break that body.
    Pipe
}

handle! {
    /// Some bytes of a body, held in the platform's memory as they arrive. Dropping it frees them.
    Buffer
}

handle! {
    /// An upload that is being digested. Dropping it before [`ProxyBackend::release`] must break the upload's body.
    Verifier
}

handle! {
    /// A position in a body that is being cut at delimiters.
    Scanner
}
