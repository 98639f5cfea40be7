//! A response, from a bucket or to a visitor.

use http::{Extensions, StatusCode};

use super::headers::Headers;

pub struct Response<Body> {
    pub status: StatusCode,
    pub headers: Headers,
    /// What has been learnt of it, and must outlast the headers that told.
    pub notes: Extensions,
    pub body: Body,
}

impl<Body> Response<Body> {
    pub fn new(status: StatusCode, body: Body) -> Self {
        Self { status, headers: Headers::new(), notes: Extensions::new(), body }
    }

    pub fn map<Other>(self, change: impl FnOnce(Body) -> Other) -> Response<Other> {
        Response { status: self.status, headers: self.headers, notes: self.notes, body: change(self.body) }
    }

    pub fn split(self) -> (Response<()>, Body) {
        (Response { status: self.status, headers: self.headers, notes: self.notes, body: () }, self.body)
    }
}
