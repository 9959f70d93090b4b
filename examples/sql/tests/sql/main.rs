//! All the tests, in one binary so that they link once.
#![forbid(unsafe_code)]

mod common;
mod connections;
mod indexes;
mod reopening;
mod shell;
mod statements;
mod suite;
