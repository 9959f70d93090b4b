//! The change that a history's merges make, and a note of each time that it runs.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;

use super::{Key, Value};

/// A merge that has run, which amounts to a read and then a write.
#[derive(Clone, Copy, Debug)]
pub struct Applied {
    pub key: Key,
    pub old: Option<Value>,
    /// What it writes, unless it [refuses](refuses).
    pub new: Value,
}

thread_local! {
    /// A change runs inside a call of its transaction, and so on that call's thread.
    static APPLIED: RefCell<Vec<Applied>> = const { RefCell::new(Vec::new()) };
}

pub fn refuses(old: Option<Value>, new: Value) -> bool {
    (old.unwrap_or(0) + new) % 8 == 0
}

pub(super) fn apply(key: Key, old: Option<Value>, new: Value) -> Option<Value> {
    APPLIED.with_borrow_mut(|applied| applied.push(Applied { key, old, new }));
    (!refuses(old, new)).then_some(new)
}

/// The merges that have run on this thread since the last call.
pub fn take_applied() -> Vec<Applied> {
    APPLIED.take()
}

/// The same for a call that awaits, during which its thread may run other tasks.
pub async fn with_applied<T>(call: impl Future<Output = T>) -> (T, Vec<Applied>) {
    let (mut call, mut applied) = (pin!(call), Vec::new());
    let outcome = poll_fn(|context| {
        let poll = call.as_mut().poll(context);
        applied.append(&mut take_applied());
        poll
    });
    (outcome.await, applied)
}
