//! Secondary indexes.
//!
//! An index's *entries* are the rows of a table of their own, so they have versions, and reading
//! them makes the same edges as any read. Only a commit writes them, as it [derives](definition)
//! them from the rows that it has latched. Until then a transaction finds its own writes in an
//! [overlay], which a [walk] merges with the committed entries.

mod build;
mod definition;
mod overlay;
mod walk;

pub(crate) use build::{Declaration, Uniqueness};
pub(crate) use definition::Secondary;
pub(crate) use walk::IndexWalk;
