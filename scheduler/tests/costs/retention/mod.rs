//! What is retained stays within the limit in bytes, and is freed a little at a time.

mod freeing;
mod leftovers;
mod peaks;
mod victims;
