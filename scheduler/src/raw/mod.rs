//! The crate's `unsafe`: building blocks with safe interfaces, which know no transaction.

mod any_value;
mod downcast;
mod known_send;
mod latch;
mod lock_word;
#[cfg(sgt_loom)]
mod loom_lock_word;
mod parking;
mod prefetch;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;
mod typed_box;
mod word_latch;

#[cfg(not(sgt_loom))]
use lock_word::LockWord;
#[cfg(sgt_loom)]
use loom_lock_word::LockWord;

pub(crate) use any_value::AnyValue;
pub(crate) use downcast::as_own_error;
pub(crate) use known_send::KnownSend;
pub(crate) use latch::{Latch, LatchGuard};
pub(crate) use prefetch::{prefetch, prefetch_address, prefetch_value, prefetch_weak};
pub(crate) use typed_box::TypedBox;
pub(crate) use word_latch::{LoneGuard, Word, WordGuard, WordLatch};
