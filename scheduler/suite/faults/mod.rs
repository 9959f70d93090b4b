//! The user's code misbehaves: it panics, or it uses transactions from a `Drop`.

mod fuse;
mod panics;
mod reentry;
mod tables;
mod wakers;
