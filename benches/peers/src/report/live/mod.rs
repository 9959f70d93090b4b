//! `indexes` and `watches`: what secondary indexes and watches cost a writer.

mod engines;
mod indexes;
mod watches;

pub use indexes::measure as indexes;
pub use watches::measure as watches;
