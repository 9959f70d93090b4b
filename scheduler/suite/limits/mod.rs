//! Forgotten transactions, and sheer numbers.

mod backlogs;
mod expiry;
mod overload;
mod scale;
mod versions;

const LIMIT: usize = 100;
