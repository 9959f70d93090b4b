//! A value whose `Send` and `Sync` are proved once, where it is made.
//!
//! To check that a future is `Send`, the compiler forgets every lifetime in what the future holds,
//! `'static` too. It then cannot see that `&'static str` is a key or `Arc<dyn Trait>` a value, and
//! gives up on any type with a field that depends on that (rust-lang/rust#102211). Behind this
//! wrapper it has nothing to check.

use std::ops::{Deref, DerefMut};

/// It keeps `T`'s variance, which released types show. A coercion can therefore change a lifetime in
/// `T` after the check, so wrap only types that are invariant in the user's own.
pub(crate) struct KnownSend<T>(T);

// SAFETY: `new` is the only way to make one, and it asks for `Send`.
unsafe impl<T> Send for KnownSend<T> {}

// SAFETY: `new` asks for `Sync` too.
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
