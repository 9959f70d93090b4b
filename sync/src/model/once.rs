//! A `OnceLock` whose setting a model checker can see.

use super::atomic::AtomicBool;
use super::atomic::Ordering::{Acquire, Release};

/// The checker's flag decides who sees the value, and orders them as the real lock does.
pub struct OnceLock<T> {
    is_set: AtomicBool,
    value: std::sync::OnceLock<T>,
}

impl<T> Default for OnceLock<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> OnceLock<T> {
    pub fn new() -> Self {
        Self {
            is_set: AtomicBool::new(false),
            value: std::sync::OnceLock::new(),
        }
    }

    pub fn get(&self) -> Option<&T> {
        self.is_set.load(Acquire).then(|| self.value.get())?
    }

    /// `init` runs under a real lock, so it must not use the checker's primitives.
    pub fn get_or_init(&self, init: impl FnOnce() -> T) -> &T {
        let value = self.value.get_or_init(init);
        self.is_set.store(true, Release);
        value
    }
}
