//! What the protocol needs to know of a value.

/// What a version holds.
pub(crate) trait Content: Send + Sync + 'static {
    /// True if this stands for no value, as in a key that was deleted or never written. Dropping an
    /// absent value must run none of the user's code, because that may happen under a latch.
    fn is_absent(&self) -> bool;
}
