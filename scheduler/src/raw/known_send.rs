//! A value whose `Send` and `Sync` are proved once, where it is made.
//!
//! To check that a future is `Send`, the compiler erases every lifetime in what the future holds,
//! even `'static`. It then cannot see that `&'static str` is a key, or `Arc<dyn Trait>` a value,
//! and rejects any type with a field that depends on that (rust-lang/rust#102211). This wrapper is
//! `Send` and `Sync` for every `T`, so the compiler never looks inside it.

use std::ops::{Deref, DerefMut};

/// A `T` that was `Send` and `Sync` when it was wrapped.
///
/// The wrapper has `T`'s variance, because the variance of the public types that contain it is part
/// of their API. A coercion could therefore change a lifetime in `T` after the check. So wrap only
/// types that are invariant in the user's key and value types.
pub(crate) struct KnownSend<T>(T);

// SAFETY: `new` is the only way to make a `KnownSend`, and it requires `T: Send`.
unsafe impl<T> Send for KnownSend<T> {}

// SAFETY: `new` requires `T: Sync` too.
unsafe impl<T> Sync for KnownSend<T> {}

impl<T: Send + Sync> KnownSend<T> {
    #[inline(always)]
    pub(crate) fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for KnownSend<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for KnownSend<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
