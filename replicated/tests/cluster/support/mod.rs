//! What the tests share.

mod certificates;
mod cluster;
mod network;

use std::thread;
use std::time::{Duration, Instant};

pub(crate) use certificates::Authority;
pub(crate) use cluster::Cluster;
pub(crate) use network::{Network, any_port};

/// A wait that takes this long has hung.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

/// Calls `look` until it finds `what`.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub(crate) fn assert_says(error: impl ToString, words: &str) {
    let text = error.to_string();
    assert!(text.contains(words), "{text:?} does not say {words:?}");
}
