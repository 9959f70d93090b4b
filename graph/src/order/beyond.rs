//! What the order tells a query: that a vertex lies beyond its goal, and so has no path to it.
//!
//! Labels rise along every path at every moment. So a vertex whose label is no lower than another's
//! has no path to it, but only if both labels are of one moment. [`Position::precedes`] does not
//! give that: it relies on its caller's pending edge, which movers find and respect, and a query
//! publishes nothing. Between its two readings a whole path may move down. Nor would reading the
//! labels again do, as the path may have moved back up to the very same ones.
//!
//! So a query reads both latches' stamps, then the labels, fences, and reads the stamps again. A
//! vertex moves only while it is latched, and each release leaves a new stamp. If the stamps are the
//! same, both vertices had those labels at the fence. If either had been removed by then, its label
//! means nothing, but no path joined them either.

use super::latches::Stamp;
use super::position::Position;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;

/// Two labels that rule a path out, if neither vertex turns out to have moved.
pub(crate) struct Beyond<'g>([(&'g Position, Stamp); 2]);

impl<'g> Beyond<'g> {
    /// `None` if `vertex` comes before `goal`, which is another, or if either is latched.
    #[inline]
    pub(crate) fn read(vertex: &'g Position, goal: &'g Position) -> Option<Self> {
        let stamps = [(vertex, vertex.latch.stamp()?), (goal, goal.latch.stamp()?)];
        (vertex.label() >= goal.label()).then_some(Self(stamps))
    }

    /// Whether there was no path at any fence of the caller's since the reading.
    #[inline]
    pub(crate) fn is_unchanged(&self) -> bool {
        (self.0.iter()).all(|&(position, stamp)| position.latch.stamp() == Some(stamp))
    }

    /// Whether there was no path at one moment of this call.
    #[inline]
    pub(crate) fn confirm(self) -> bool {
        fence(SeqCst);
        self.is_unchanged()
    }
}
