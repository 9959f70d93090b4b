//! A node's folder: the log, and the file that it is applied to.

mod folder;
mod log;
mod machine;
#[cfg(test)]
mod tests;

pub(crate) use folder::Folder;
pub(crate) use machine::{Machine, SnapshotData, off_thread};
