//! Reading a form's fields, up to the start of its file.

use http::HeaderMap;

use crate::api::s3::verifier::{cut, no_length};
use crate::backend::{ProxyBackend, Scanner};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::form_data;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::MAX_KEY_BYTES;
use crate::protocol::post_policy::Fields;

/// S3's own limit for all that comes before the file.
const MOST_FIELD_BYTES: u64 = 20 << 10;

pub struct Reader<'a, B: ProxyBackend> {
    context: &'a Context<B>,
    pub scanner: Scanner,
    pub delimiter: String,
    /// The length of the request's body in bytes. `read` counts how many of them have been consumed.
    length: u64,
    read: u64,
    /// The body is kept only because dropping it would cancel the stream that the scanner reads.
    _body: B::Body,
}

impl<'a, B: ProxyBackend> Reader<'a, B> {
    pub fn new(
        context: &'a Context<B>,
        body: Option<B::Body>,
        delimiter: String,
        headers: &HeaderMap,
    ) -> Result<Self, ApiError> {
        let (length, body) = headers.content_length().zip(body).ok_or_else(no_length)?;
        Ok(Self { context, scanner: context.backend.scanner(&body), delimiter, length, read: 0, _body: body })
    }

    /// Reads the fields before the file, and replaces `${filename}` in their values with the file's name.
    pub async fn fields(&mut self) -> Result<Fields, ApiError> {
        let delimiter = self.delimiter.clone();
        let mut fields = Fields::new();
        self.text_until(delimiter.trim_start()).await?;
        loop {
            let (name, file) = form_data::names(&self.text_until("\r\n\r\n").await?).ok_or_else(malformed)?;
            if name == "file" {
                let signed = ["policy", "x-amz-signature"];
                for (_, value) in fields.iter_mut().filter(|(name, _)| !signed.contains(&name.as_str())) {
                    *value = value.replace(
                        "${filename}",
                        file.get(..file.floor_char_boundary(MAX_KEY_BYTES + 4)).unwrap_or_default(),
                    );
                }
                return Ok(fields);
            }
            let value = self.text_until(&delimiter).await?;
            if fields.insert(name.clone(), value).is_some() {
                return Err(ApiError::invalid(format!("The form has the field {name} twice.")));
            }
        }
    }

    /// Returns the number of unread bytes. After `fields`, these are the file and all that follows it.
    pub fn left(&self) -> u64 {
        self.length.saturating_sub(self.read)
    }

    async fn text_until(&mut self, delimiter: &str) -> Result<String, ApiError> {
        let backend = &self.context.backend;
        let room = MOST_FIELD_BYTES.saturating_sub(self.read);
        let taken = backend.take_until(&self.scanner, delimiter, room).await.map_err(|_| malformed())?;
        let (bytes, length) = taken.filter(|_| room > 0).ok_or_else(|| {
            ApiError::bad_request("MaxPostPreDataLengthExceeded", "The fields before the file are over 20 KiB.")
        })?;
        self.read += length + delimiter.len() as u64;
        backend.read_start(bytes, 20 << 10, self.context.config().timeout).await.map_err(cut)
    }
}

fn malformed() -> ApiError {
    ApiError::bad_request("MalformedPOSTRequest", "The body is not a whole form with a field named file.")
}
