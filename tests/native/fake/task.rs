//! One invocation in a simulation, which goes on only when it is told to.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Waker};

use super::Site;

pub struct Task<'a> {
    pub work: Pin<Box<dyn Future<Output = ()> + 'a>>,
    /// What the platform does about a crash.
    pub recover: Box<dyn FnOnce() + 'a>,
}

impl<'a> Task<'a> {
    pub fn new(work: impl Future<Output = ()> + 'a) -> Self {
        Self { work: Box::pin(work), recover: Box::new(|| {}) }
    }

    pub fn delivery(site: &'a Site, choice: usize, is_doubled: bool) -> Option<Self> {
        let mut queue = site.fake.queue.borrow_mut();
        let index = choice.checked_rem(queue.len())?;
        let (due, message) = if is_doubled { queue[index].clone() } else { queue.remove(index) };
        let again = (due, message.clone());
        let work = async move {
            if !site.deliver(message.clone(), 1 + u32::from(is_doubled)).await {
                site.fake.queue.borrow_mut().push((due, message));
            }
        };
        Some(Self { recover: Box::new(move || site.fake.queue.borrow_mut().push(again)), ..Self::new(work) })
    }

    /// Returns a task that runs the alarm, or `None` if one is running. The platform runs one alarm at a time, and
    /// repeats an alarm that has crashed.
    pub fn alarm(site: &'a Site, is_journal: bool, is_ringing: &'a Cell<bool>) -> Option<Self> {
        let recover = move || {
            is_ringing.set(false);
            site.fake.journal_alarm.update(|alarm| alarm.or(is_journal.then(|| site.fake.elapsed.get())));
        };
        let work = async move {
            site.ring(is_journal).await;
            is_ringing.set(false);
        };
        (!is_ringing.replace(true)).then(|| Self { recover: Box::new(recover), ..Self::new(work) })
    }

    /// Polls the task once, and returns whether it has ended.
    pub fn step(&mut self) -> bool {
        self.work.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
    }
}
