//! The next few keys of a scan.

use std::ops::Range;
use std::sync::Arc;

use super::Direction;

/// A list of keys in ascending order, or of things that have keys.
pub(crate) trait SortedKeys<K>: Send + Sync {
    fn key(&self, index: usize) -> &K;
}

/// A run of a shared, sorted list, which a scan passes one step at a time.
pub(crate) struct Leg<L: ?Sized> {
    pub(crate) list: Arc<L>,
    pub(crate) run: Range<usize>,
    pub(crate) direction: Direction,
}

impl<L: ?Sized> Leg<L> {
    /// Where in the list the scan is on its step number `step`, counted from 0. Returns `None` if
    /// the leg has fewer steps.
    #[inline(always)]
    pub(crate) fn index(&self, step: usize) -> Option<usize> {
        (step < self.run.len()).then(|| match self.direction {
            Direction::Forward => self.run.start + step,
            Direction::Backward => self.run.end - 1 - step,
        })
    }
}

impl<L> Leg<L> {
    /// The same leg, for a holder that does not know the list's type.
    pub(crate) fn share<K>(&self) -> Leg<dyn SortedKeys<K>>
    where
        L: SortedKeys<K> + 'static,
    {
        Leg {
            list: Arc::<L>::clone(&self.list),
            run: self.run.clone(),
            direction: self.direction,
        }
    }
}
