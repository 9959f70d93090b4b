//! Concurrency control by serialization graph testing.

#![forbid(unsafe_code)]
