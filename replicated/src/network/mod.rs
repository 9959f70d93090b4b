//! How nodes talk to one another.
//!
//! A connection is TCP, with TLS if the node has it. The caller sends a `Hello`, and gets a
//! `Welcome` or a refusal. Then it sends requests, one at a time, and gets a reply to each. A node
//! closes the connection at the first message that is too long or malformed, before openraft has
//! seen it.

mod client;
mod connection;
mod dialer;
mod message;
mod server;

pub(crate) use client::Clients;
pub(crate) use dialer::{CallKind, Dialer};
pub(crate) use server::{Raft, Server};
