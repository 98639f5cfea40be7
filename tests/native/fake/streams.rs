//! Bodies in memory. Each byte stands for `unit` bytes, so every length and offset must be a multiple of that.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use super::{Fake, pause};
use crate::backend::{NetworkError, Scanners, Streams, Verifiers};

#[derive(Default)]
struct Flow {
    bytes: RefCell<VecDeque<u8>>,
    unit: Cell<usize>,
    /// Whether it came to its proper end, once it has ended.
    end: Cell<Option<bool>>,
}

#[derive(Clone)]
pub struct Body(Rc<Flow>);

pub struct Pipe(Body, u64);

pub struct Spool {
    source: Body,
    length: u64,
    bytes: RefCell<Vec<u8>>,
    is_paused: Cell<bool>,
}

impl Body {
    pub fn of(bytes: Vec<u8>) -> Self {
        Self::scaled(bytes, 1, false)
    }

    pub fn scaled(bytes: Vec<u8>, unit: usize, is_cut: bool) -> Self {
        Self(Rc::new(Flow { bytes: RefCell::new(bytes.into()), unit: Cell::new(unit), end: Cell::new(Some(!is_cut)) }))
    }

    pub fn unit(&self) -> usize {
        self.0.unit.get().max(1)
    }

    /// `None` if it breaks.
    pub async fn bytes(&self) -> Option<Vec<u8>> {
        let (bytes, is_whole) = self.drain().await;
        is_whole.then_some(bytes)
    }

    /// All that arrives, and whether that is all of it.
    pub async fn drain(&self) -> (Vec<u8>, bool) {
        while self.0.end.get().is_none() {
            pause().await;
        }
        (self.0.bytes.take().into(), self.0.end.get() == Some(true))
    }

    /// Moves bytes to `into` until it has `length`.
    async fn read(&self, into: &RefCell<Vec<u8>>, length: u64) -> Result<(), NetworkError> {
        while ((into.borrow().len() * self.unit()) as u64) < length {
            let next = self.0.bytes.borrow_mut().pop_front();
            match next {
                Some(byte) => into.borrow_mut().push(byte),
                None if self.0.end.get().is_some() => return Err(NetworkError::Broken),
                None => pause().await,
            }
        }
        assert_eq!((into.borrow().len() * self.unit()) as u64, length);
        Ok(())
    }
}

impl Pipe {
    fn write(&self, bytes: &[u8], unit: usize) {
        self.0.0.unit.set(unit);
        self.0.0.bytes.borrow_mut().extend(bytes);
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        self.0.0.end.update(|end| end.or(Some(false)));
    }
}

impl Streams for Fake {
    type Pipe = Pipe;
    type Spool = Spool;

    fn pipe(&self, length: u64) -> (Pipe, Body) {
        let body = Body(Rc::default());
        (Pipe(body.clone(), length), body)
    }

    async fn pour(&self, pipe: &Pipe, source: &Body, skip: u64, count: Option<u64>) -> Result<(), NetworkError> {
        source.read(&RefCell::default(), skip).await?;
        let taken = RefCell::default();
        match count {
            Some(count) => source.read(&taken, count).await?,
            None => _ = taken.replace(source.bytes().await.ok_or(NetworkError::Broken)?),
        }
        pipe.write(&taken.take(), source.unit());
        pause().await;
        Ok(())
    }

    async fn close(&self, pipe: Pipe) {
        pipe.0.0.end.set(Some(true));
    }

    fn spool(&self, source: &Body, length: u64) -> Spool {
        Spool { source: source.clone(), length, bytes: RefCell::default(), is_paused: Cell::new(false) }
    }

    async fn spooled(&self, spool: &Spool, _: Duration) -> Result<Body, NetworkError> {
        spool.source.read(&spool.bytes, spool.length).await?;
        Ok(Body::scaled(spool.bytes.borrow().clone(), spool.source.unit(), false))
    }

    /// The visitor takes one byte at each turn, and so is often slower than the cache.
    async fn send(&self, spool: &Spool, pipe: &Pipe, mut part: Range<u64>) -> Result<u64, NetworkError> {
        spool.is_paused.set(false);
        spool.source.read(&spool.bytes, spool.length).await?;
        let unit = spool.source.unit();
        while !part.is_empty() && !spool.is_paused.get() {
            pipe.write(&[spool.bytes.borrow()[usize::try_from(part.start).unwrap() / unit]], unit);
            part.start += unit as u64;
            pause().await;
        }
        Ok(part.start)
    }

    fn pause(&self, spool: &Spool) {
        spool.is_paused.set(true);
    }
}

/// It digests nothing. Checksums are tested in workerd, which computes them.
impl Verifiers for Fake {
    type Verifier = Pipe;

    fn verifier(&self, length: u64, _: &[&str]) -> (Pipe, Body) {
        self.pipe(length)
    }

    async fn pass(&self, verifier: &Pipe, source: &Body) -> Result<(), NetworkError> {
        self.pour(verifier, source, 0, None).await
    }

    async fn write(&self, verifier: &Pipe, bytes: &[u8]) -> Result<(), NetworkError> {
        verifier.write(bytes, 1);
        Ok(())
    }

    async fn read_some(&self, source: &Body) -> Result<Option<Vec<u8>>, NetworkError> {
        Ok(source.bytes().await.filter(|bytes| !bytes.is_empty()))
    }

    async fn digests(&self, Pipe(body, length): &Pipe) -> Result<Vec<String>, NetworkError> {
        if body.0.bytes.borrow().len() as u64 == *length { Ok(vec![]) } else { Err(NetworkError::Broken) }
    }

    async fn release(&self, verifier: &Pipe) {
        verifier.0.0.end.set(Some(true));
    }
}

/// Of a body that has all arrived. A file large enough to be poured is tested in workerd.
impl Scanners for Fake {
    type Scanner = Body;

    fn scanner(&self, source: &Body) -> Body {
        source.clone()
    }

    async fn take_until(
        &self,
        scanner: &Body,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Body, u64)>, NetworkError> {
        let mut bytes = scanner.0.bytes.borrow_mut();
        let at = bytes.make_contiguous().windows(delimiter.len()).position(|window| window == delimiter.as_bytes());
        let at = at.ok_or(NetworkError::Broken)?;
        let taken = bytes.drain(..at + delimiter.len()).take(at).collect();
        Ok((at as u64 <= limit).then(|| (Body::of(taken), at as u64)))
    }

    async fn pour_before(&self, _: &Body, _: &str, _: u64, _: &Pipe) -> Result<bool, NetworkError> {
        Err(NetworkError::Broken)
    }

    fn start_digests(&self, _: &Body, _: &[&str]) {}

    async fn end_digests(&self, _: &Body) -> Result<Vec<String>, NetworkError> {
        Ok(vec![])
    }
}
