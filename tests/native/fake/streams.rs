//! Bodies in memory. Each byte stands for `unit` bytes, so every length and offset must be a multiple of that.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::rc::Rc;

use super::pause;
use crate::backend::NetworkError;

#[derive(Default)]
struct Flow {
    bytes: RefCell<VecDeque<u8>>,
    unit: Cell<usize>,
    /// Whether it came to its proper end, once it has ended.
    end: Cell<Option<bool>>,
}

#[derive(Clone)]
pub struct Body(Rc<Flow>);

/// The writing end of a body, and the length that the body is to have.
pub struct Writer(pub Body, pub u64);

pub struct Spool {
    pub source: Body,
    pub length: u64,
    pub bytes: RefCell<Vec<u8>>,
    pub is_paused: Cell<bool>,
}

impl Body {
    pub fn of(bytes: Vec<u8>) -> Self {
        Self::scaled(bytes, 1, false)
    }

    pub fn scaled(bytes: Vec<u8>, unit: usize, is_cut: bool) -> Self {
        Self(Rc::new(Flow { bytes: RefCell::new(bytes.into()), unit: Cell::new(unit), end: Cell::new(Some(!is_cut)) }))
    }

    /// A body whose bytes are still to be written.
    pub fn open() -> Self {
        Self(Rc::default())
    }

    pub fn unread(&self) -> RefMut<'_, VecDeque<u8>> {
        self.0.bytes.borrow_mut()
    }

    pub fn unit(&self) -> usize {
        self.0.unit.get().max(1)
    }

    /// Returns all of the body's bytes, or `None` if the body breaks before its end.
    pub async fn bytes(&self) -> Option<Vec<u8>> {
        let (bytes, is_whole) = self.drain().await;
        is_whole.then_some(bytes)
    }

    /// Waits for the body to end. Returns the bytes that arrived, and whether the body was complete.
    pub async fn drain(&self) -> (Vec<u8>, bool) {
        while self.0.end.get().is_none() {
            pause().await;
        }
        (self.0.bytes.take().into(), self.0.end.get() == Some(true))
    }

    /// Moves bytes to `into` until it has `length`.
    pub async fn read(&self, into: &RefCell<Vec<u8>>, length: u64) -> Result<(), NetworkError> {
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

impl Writer {
    pub fn close(&self) {
        self.0.0.end.set(Some(true));
    }

    pub fn write(&self, bytes: &[u8], unit: usize) {
        self.0.0.unit.set(unit);
        self.0.0.bytes.borrow_mut().extend(bytes);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.0.0.end.update(|end| end.or(Some(false)));
    }
}
