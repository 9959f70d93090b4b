//! The crate's `unsafe`: building blocks with safe interfaces, which know no transaction.

mod any_value;
mod arc_cache;
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
mod latch;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod modelled_word_latch;
mod polling;
mod prefetch;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;
#[cfg_attr(any(sgt_loom, sgt_shuttle), allow(dead_code))]
mod word_latch;

pub(crate) use any_value::AnyValue;
pub(crate) use arc_cache::ArcCache;
pub(crate) use prefetch::{prefetch, prefetch_value};
pub(crate) use word_latch::Word;

#[cfg(any(sgt_loom, sgt_shuttle))]
pub(crate) use {
    crate::sync::{Mutex as Latch, MutexGuard as LatchGuard},
    modelled_word_latch::{LoneGuard, WordGuard, WordLatch},
};
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub(crate) use {
    latch::{Latch, LatchGuard},
    word_latch::{LoneGuard, WordGuard, WordLatch},
};
