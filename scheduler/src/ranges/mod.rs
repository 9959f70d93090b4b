//! Ranges of keys, and who has read them, so that a write can find the readers whose range it falls
//! in.
//!
//! A [`RangeRead`] is one transaction's read of a [`Span`]. It is registered both in the shared
//! [`Ranges`], which writes search, and in its transaction's [`OwnRanges`], which releases it. A
//! contracted commit's reads become [`RangeStamps`].
//!
//! A scan may stop early, so only the part of its span that it has *passed* counts as read.

mod bounds;
mod intervals;
mod leg;
mod own;
mod prefix;
mod read;
mod registry;
mod span;
mod span_map;
mod stamps;
mod tagged;
mod treap;

pub use bounds::Bounds;
pub(crate) use intervals::Overlap;
pub(crate) use leg::{Leg, SortedKeys};
pub(crate) use own::OwnRanges;
pub(crate) use read::{Covered, RangeRead, ReadStage};
pub(crate) use registry::Ranges;
pub use span::Direction;
pub(crate) use span::{Cut, Side, Span};
pub(crate) use span_map::SpanMap;
pub(crate) use stamps::RangeStamps;
pub(crate) use tagged::{Tag, TaggedKeys};
