//! Forgotten transactions, and sheer numbers.

mod expiry;
mod overload;
mod scale;
mod versions;

const LIMIT: usize = 100;
