//! An upload tells the caches on its way to stay out of it with `Pragma: no-cache`, which S3 does not store. A server
//! written in Go reads that as `Cache-Control: no-cache`, and stores it with the object, so it is not sent to those.

use http::HeaderMap;
use http::header::{PRAGMA, SERVER};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, FOR_GOOD};
use crate::protocol::headers::HeaderMapExt;

const WRITTEN_IN_GO: [&str; 2] = ["SeaweedFS", "MinIO"];

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(in crate::bucket) fn add_pragma(&self, request: &mut HeaderMap) {
        if self.context.isolate.memory.recall(&self.stores_pragma(), self.context.backend.now()).is_none() {
            request.set(PRAGMA, "no-cache");
        }
    }

    pub(in crate::bucket) fn note_server(&self, response: &HeaderMap) {
        if response.text(SERVER).is_some_and(|server| WRITTEN_IN_GO.iter().any(|name| server.starts_with(name))) {
            self.context.isolate.memory.keep(self.stores_pragma(), true, self.context.backend.now() + FOR_GOOD);
        }
    }

    /// Unlike other facts, it is one for all tenants, so that visitors' reads cannot fill the memory with it.
    fn stores_pragma(&self) -> String {
        [&self.config.name, " stores Pragma"].concat()
    }
}
