//! Running a read's future straight from the call that starts or wakes it.
//!
//! `spawn_local` would reach it each time through a microtask and a JavaScript closure.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use futures_util::future::LocalBoxFuture;
use slab::Slab;
use worker::wasm_bindgen_futures::spawn_local;

thread_local! {
    /// A task is out of its place while it runs.
    static TASKS: RefCell<Slab<Option<Task>>> = const { RefCell::new(Slab::new()) };
    static WOKEN: RefCell<VecDeque<usize>> = const { RefCell::new(VecDeque::new()) };
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
}

struct Task {
    future: LocalBoxFuture<'static, ()>,
    waker: Waker,
}

/// If it outlives its task, it wakes the next one in that place for nothing, which a future must allow for.
struct Place(usize);

impl Wake for Place {
    fn wake(self: Arc<Self>) {
        WOKEN.with_borrow_mut(|woken| woken.push_back(self.0));
        // Other code than ours may not expect the task to run before `wake` returns.
        if !IS_RUNNING.get() {
            spawn_local(async { run_woken() });
        }
    }
}

pub fn start(future: LocalBoxFuture<'static, ()>) {
    TASKS.with_borrow_mut(|tasks| {
        let place = tasks.vacant_key();
        tasks.insert(Some(Task { future, waker: Arc::new(Place(place)).into() }));
        WOKEN.with_borrow_mut(|woken| woken.push_back(place));
    });
    run_woken();
}

/// Only for a call from JavaScript, with no task under way.
pub fn wake_and_run(waker: Waker) {
    IS_RUNNING.set(true);
    waker.wake();
    run_woken();
}

fn run_woken() {
    IS_RUNNING.set(true);
    while let Some(place) = WOKEN.with_borrow_mut(VecDeque::pop_front) {
        let Some(mut task) = TASKS.with_borrow_mut(|tasks| tasks.get_mut(place)?.take()) else { continue };
        if task.future.as_mut().poll(&mut Context::from_waker(&task.waker)).is_ready() {
            TASKS.with_borrow_mut(|tasks| tasks.try_remove(place));
        } else {
            TASKS.with_borrow_mut(|tasks| tasks.get_mut(place).map(|kept| *kept = Some(task)));
        }
    }
    IS_RUNNING.set(false);
}
