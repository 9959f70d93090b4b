//! What the protocol needs to know of a value.

/// What a version holds.
pub(crate) trait Content: Send + Sync + 'static {
    /// Whether it means the same as having no version at all. Dropping it then runs no user's code.
    fn is_absent(&self) -> bool;
}
