//! Clusters on loopback. Most tests run their nodes in this process. `processes` runs each in one
//! of its own, to kill it or pause it.

mod catching_up;
mod leading;
mod members;
#[cfg(unix)]
mod processes;
mod starting;
mod strangers;
mod support;
