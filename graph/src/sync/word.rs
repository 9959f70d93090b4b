//! What a [`WordLatch`](super::WordLatch) keeps beside its value.

use std::sync::Arc;

/// At most one pointer, of one of three kinds.
#[derive(Debug, Default)]
pub enum Word<A, B> {
    /// No pointer.
    #[default]
    Empty,
    /// A shared `A`.
    Plain(Arc<A>),
    /// A shared `A` and one bit.
    Flagged(Arc<A>),
    /// An owned `B`.
    Boxed(Box<B>),
}
