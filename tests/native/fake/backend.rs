//! `ProxyBackend` over the fake world. Every R2 binding fails with `r2_error`, and one that works is tested in workerd.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::time::Duration;

use futures_util::FutureExt;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use percent_encoding::percent_decode_str;

use super::streams::{Spool, Writer};
use super::{Body, Fake, FakeBucket, Object, Storage, etag_of, pause};
use crate::backend::{
    Buffer, NetworkError, Payload, Pipe, ProxyBackend, R2Bucket, Scanner, Severity, Upload, Verifier,
};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::response;
use crate::protocol::range::ByteRange;

impl ProxyBackend for Fake {
    type Body = Body;

    async fn fetch(&self, request: Request<Upload<Body>>, timeout: Duration) -> Result<Response<Body>, NetworkError> {
        let (request, upload) = request.into_parts();
        let (bytes, unit) = match upload.payload {
            Payload::Empty => (vec![], 1),
            Payload::Text(text) => (text.into(), 1),
            Payload::Stream(body) => (body.bytes().await.ok_or(NetworkError::Broken)?, body.unit()),
        };
        if (bytes.len() * unit) as u64 != upload.length {
            return Err(NetworkError::Broken);
        }
        // Parsed as `fetch` parses it, so that a key which escapes its bucket fails the test.
        let url = url::Url::parse(&request.uri.to_string()).unwrap();
        assert_eq!(url.fragment(), None, "{url}");
        let key = percent_decode_str(url.path().strip_prefix("/root/").unwrap()).decode_utf8().unwrap();
        let name = url.host_str().unwrap().strip_suffix(".test").unwrap();
        let query = url.query_pairs().into_owned().collect();
        let sent = Object { bytes, unit, metadata: HeaderMap::new(), modified: Duration::ZERO };
        let ask = |bucket: &mut FakeBucket| {
            (bucket.answer(&request, &key, &query, sent), bucket.objects.get(&*key).map_or(1, |object| object.unit))
        };
        let (answer, unit) = self.call(|| self.bucket(name, ask)).await;
        if matches!(answer, Err(NetworkError::TimedOut)) {
            self.elapsed.update(|elapsed| elapsed + timeout);
        }
        let (head, bytes) = answer?.into_parts();
        let is_cut = head.headers.content_length().is_some_and(|length| length > (bytes.len() * unit) as u64);
        let body = if request.method == Method::HEAD { Body::of(vec![]) } else { Body::scaled(bytes, unit, is_cut) };
        Ok(Response::from_parts(head, body))
    }

    fn wait_until(&self, work: impl Future<Output = ()> + 'static) {
        self.background.borrow_mut().push(work.boxed_local());
    }

    async fn sleep(&self, time: Duration) {
        // A long sleep runs beside other work, so it must not move the clock forward for that work.
        if time >= Duration::from_secs(1) {
            return pause().await;
        }
        self.elapsed.update(|elapsed| elapsed + time);
        pause().await;
    }

    fn now(&self) -> Duration {
        Duration::from_hours(499_392) + self.elapsed.get()
    }

    fn random(&self) -> u64 {
        self.draws.replace(self.draws.get() + 1)
    }

    fn log(&self, _: Severity, line: &str) {
        self.logs.borrow_mut().push(line.to_owned());
    }

    async fn read_start(&self, body: Body, limit: usize, _: Duration) -> Result<String, NetworkError> {
        let mut bytes = body.bytes().await.ok_or(NetworkError::Broken)?;
        bytes.truncate(limit);
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    async fn md5(&self, body: Body, _: Duration) -> Result<[u8; 16], NetworkError> {
        Ok(u128::from_str_radix(etag_of(&body.bytes().await.ok_or(NetworkError::Broken)?).trim_matches('"'), 16)
            .unwrap()
            .to_be_bytes())
    }

    fn has_cache(&self) -> bool {
        true
    }

    async fn cache_match(&self, url: &str, range: Option<ByteRange>, _: Duration) -> Option<Response<Body>> {
        let (mut headers, mut bytes, unit) = self.call(|| self.cache.entries.borrow().get(url).cloned()).await?;
        if let Some(ByteRange::Closed { first, last }) = range {
            headers.set("content-range", &format!("bytes {first}-{last}/{}", bytes.len() * unit));
            headers.set("content-length", &(last + 1 - first).to_string());
            let [start, end] = [first, last + 1].map(|offset| usize::try_from(offset).unwrap() / unit);
            bytes = bytes.get(start..end)?.to_vec();
        }
        Some(response(StatusCode::OK, headers, Body::scaled(bytes, unit, false)))
    }

    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Body>, _: Duration) -> bool {
        let body = body.unwrap_or_else(|| Body::of(vec![]));
        let entry = (headers.clone(), body.bytes().await.unwrap(), body.unit());
        self.call(|| self.cache.is_on.get().then(|| self.cache.entries.borrow_mut().insert(url.to_owned(), entry)))
            .await;
        true
    }

    fn pipe(&self, length: u64) -> Result<(Pipe, Body), NetworkError> {
        let body = Body::open();
        Ok((Pipe::new(Writer(body.clone(), length)), body))
    }

    async fn copy_to(&self, pipe: &Pipe, source: &Body, skip: u64, count: Option<u64>) -> Result<(), NetworkError> {
        source.read(&RefCell::default(), skip).await?;
        let taken = RefCell::default();
        match count {
            Some(count) => source.read(&taken, count).await?,
            None => _ = taken.replace(source.bytes().await.ok_or(NetworkError::Broken)?),
        }
        pipe.get::<Writer>()?.write(&taken.take(), source.unit());
        pause().await;
        Ok(())
    }

    async fn close(&self, pipe: Pipe) {
        pipe.get::<Writer>().unwrap().close();
    }

    fn buffer(&self, source: &Body, length: u64) -> Buffer {
        Buffer::new(Spool { source: source.clone(), length, bytes: RefCell::default(), is_paused: Cell::new(false) })
    }

    async fn buffered(&self, buffer: &Buffer, _: Duration) -> Result<Body, NetworkError> {
        let buffer: &Spool = buffer.get()?;
        buffer.source.read(&buffer.bytes, buffer.length).await?;
        Ok(Body::scaled(buffer.bytes.borrow().clone(), buffer.source.unit(), false))
    }

    /// The visitor takes one byte at each turn, and so is often slower than the cache.
    async fn send(&self, buffer: &Buffer, pipe: &Pipe, mut part: Range<u64>) -> Result<u64, NetworkError> {
        let buffer: &Spool = buffer.get()?;
        let pipe: &Writer = pipe.get()?;
        buffer.is_paused.set(false);
        buffer.source.read(&buffer.bytes, buffer.length).await?;
        let unit = buffer.source.unit();
        while !part.is_empty() && !buffer.is_paused.get() {
            pipe.write(&[buffer.bytes.borrow()[usize::try_from(part.start).unwrap() / unit]], unit);
            part.start += unit as u64;
            pause().await;
        }
        Ok(part.start)
    }

    fn pause(&self, buffer: &Buffer) {
        buffer.get::<Spool>().unwrap().is_paused.set(true);
    }

    /// The fake verifier computes no digests. Checksums are tested in workerd, which computes them.
    fn verifier(&self, length: u64, _: &[&str]) -> Result<(Verifier, Body), NetworkError> {
        self.pipe(length).map(|(pipe, body)| (Verifier::new(pipe), body))
    }

    async fn pass(&self, verifier: &Verifier, source: &Body) -> Result<(), NetworkError> {
        self.copy_to(verifier.get()?, source, 0, None).await
    }

    async fn write(&self, verifier: &Verifier, bytes: &[u8]) -> Result<(), NetworkError> {
        verifier.get::<Pipe>()?.get::<Writer>()?.write(bytes, 1);
        Ok(())
    }

    async fn read_some(&self, source: &Body) -> Result<Option<Vec<u8>>, NetworkError> {
        Ok(source.bytes().await.filter(|bytes| !bytes.is_empty()))
    }

    async fn digests(&self, verifier: &Verifier) -> Result<Vec<String>, NetworkError> {
        let Writer(body, length) = verifier.get::<Pipe>()?.get()?;
        if body.unread().len() as u64 == *length { Ok(vec![]) } else { Err(NetworkError::Broken) }
    }

    async fn release(&self, verifier: &Verifier) {
        verifier.get::<Pipe>().and_then(Pipe::get::<Writer>).unwrap().close();
    }

    /// The fake scanner works only on a body that has fully arrived. Large forms are tested in workerd.
    fn scanner(&self, source: &Body) -> Scanner {
        Scanner::new(source.clone())
    }

    async fn take_until(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Body, u64)>, NetworkError> {
        let mut bytes = scanner.get::<Body>()?.unread();
        let at = bytes.make_contiguous().windows(delimiter.len()).position(|window| window == delimiter.as_bytes());
        let at = at.ok_or(NetworkError::Broken)?;
        let taken = bytes.drain(..at + delimiter.len()).take(at).collect();
        Ok((at as u64 <= limit).then(|| (Body::of(taken), at as u64)))
    }

    async fn end_digests(&self, _: &Scanner) -> Result<Vec<String>, NetworkError> {
        Ok(vec![])
    }

    fn r2(&self, _: &str, _: Duration) -> impl R2Bucket<Body> {
        self.r2_error.get().unwrap()
    }

    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        assert!(
            messages.len() <= 100
                && messages.concat().len() <= 256_000
                && messages.iter().all(|text| text.len() <= 128_000)
        );
        if self.refused_sends.replace(self.refused_sends.get().saturating_sub(1)) > 0 {
            return self.call(|| Err(NetworkError::Broken)).await;
        }
        self.call(|| {
            self.queue.borrow_mut().extend(messages.iter().map(|text| (self.elapsed.get() + delay, text.clone())));
        })
        .await;
        Ok(())
    }

    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        let storage = &Storage { fake: self, is_journal: instance == "mirror" };
        let object =
            self.durable_object.borrow().clone().filter(|_| !(storage.is_journal && self.is_journal_down.get()));
        self.call(|| object?.coordinate(self, storage, command)).await.ok_or(NetworkError::Broken)
    }
}
