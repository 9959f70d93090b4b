//! Turns a hang into a failure, and keeps users of the one STM apart.

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::effort::effort;

/// Runs `test` on a thread of its own, and fails if it hangs.
pub fn watched(test: impl FnOnce() + Send + 'static) {
    watch(Box::new(test));
}

/// Not generic, so that it is compiled once.
fn watch(test: Box<dyn FnOnce() + Send>) {
    super::events::subscribe();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let (running, ended) = mpsc::channel::<()>();
    let worker = thread::Builder::new().name(name.clone()).spawn(move || {
        let _running = running;
        test();
    });
    // Far longer than any test takes on a loaded machine.
    let for_ever = Duration::from_secs(120 * effort() as u64);
    let hung = ended.recv_timeout(for_ever) == Err(RecvTimeoutError::Timeout);
    assert!(!hung, "{name} hangs: still running after {for_ever:?}");
    if let Err(panic) = worker.unwrap().join() {
        resume_unwind(panic);
    }
}

/// [`watched`], while no other test uses what the whole process shares, such as the STM's graph.
pub fn alone(test: impl FnOnce() + Send + 'static) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    watched(test);
}
