//! Waiting for an exchange. The glue ends a wait by calling `settle`.
//!
//! Not `JsFuture`, which for each wait makes two closures and registers them with the garbage collector.

use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use slab::Slab;
use wasm_bindgen::prelude::*;

use super::tasks;
use crate::backend::NetworkError;

pub enum Failure {
    TimedOut,
    /// With the error's message.
    Thrown(String),
}

impl From<Failure> for NetworkError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::TimedOut => Self::TimedOut,
            Failure::Thrown(_) => Self::Broken,
        }
    }
}

struct Entry {
    /// A late answer may find its place taken by another wait. The glue numbers them, because its count outlasts an
    /// instance that has crashed.
    ticket: u32,
    waker: Option<Waker>,
    outcome: Option<Result<String, Failure>>,
}

thread_local! {
    static ENTRIES: RefCell<Slab<Entry>> = const { RefCell::new(Slab::new()) };
}

pub struct Wait {
    place: usize,
}

impl Wait {
    /// `start` gives the glue the wait's place, and returns its ticket.
    pub fn new(start: impl FnOnce(usize) -> u32) -> Self {
        let ticket = start(ENTRIES.with_borrow(Slab::vacant_key));
        Self { place: ENTRIES.with_borrow_mut(|entries| entries.insert(Entry { ticket, waker: None, outcome: None })) }
    }
}

impl Future for Wait {
    type Output = Result<String, Failure>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = ENTRIES.with_borrow_mut(|entries| {
            let entry = entries.get_mut(self.place)?;
            entry.outcome.take().or_else(|| {
                entry.waker = Some(context.waker().clone());
                None
            })
        });
        outcome.map_or(Poll::Pending, Poll::Ready)
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        ENTRIES.with_borrow_mut(|entries| entries.try_remove(self.place));
    }
}

/// `text` is the result or the error's message. There is none if the time has run out.
#[wasm_bindgen]
pub fn settle(place: usize, ticket: u32, is_done: bool, text: Option<String>) {
    let waker = ENTRIES.with_borrow_mut(|entries| {
        let entry = entries.get_mut(place).filter(|entry| entry.ticket == ticket && entry.outcome.is_none())?;
        entry.outcome = Some(match text {
            Some(text) if is_done => Ok(text),
            Some(message) => Err(Failure::Thrown(message)),
            None => Err(Failure::TimedOut),
        });
        entry.waker.take()
    });
    if let Some(waker) = waker {
        tasks::wake_and_run(waker);
    }
}
