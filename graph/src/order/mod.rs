//! A topological order of an acyclic graph, kept as a number in each vertex: its *label*.
//!
//! **Every live edge between present vertices runs from a lower label to a higher one**, at every
//! moment. That alone keeps cycles out, and an edge that is already in order needs no search.
//! Unrelated vertices may tie, and no removal breaks the rule.
//!
//! For an edge that is out of order, [`search`] raises descendants of its target and lowers
//! ancestors of its source. Three rules keep the order meanwhile:
//!
//! 1. A thread moves only a vertex that it has latched, and only in its latch's direction. It
//!    latches, fences, and then reads the vertex's edges in that direction.
//! 2. It trusts a neighbour's label only if the neighbour is not latched to move towards it. Of two
//!    neighbours latched towards each other, the later fence sees the other latch.
//! 3. An adder that holds no latch publishes its edge as pending, fences, and checks both labels as
//!    in rule 2. A thread that latched too late to be seen finds the edge. If that is in order,
//!    the thread keeps it so. If not, it is still pending, and the thread ends it.
//!
//! A query latches nothing, and uses the order through [`beyond`].

mod beyond;
mod direction;
mod frontier;
mod latches;
mod position;
mod search;
mod spacing;

pub(crate) use self::beyond::Beyond;
pub(crate) use self::latches::{Latches, Tickets};
pub(crate) use self::position::Position;
pub(crate) use self::search::{Edges, Outcome, reorder};
pub(crate) use self::spacing::Label;
