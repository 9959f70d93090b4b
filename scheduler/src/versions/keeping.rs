//! Keeping replaced versions for the snapshots that see them, and dropping them afterwards.

use std::ops::Range;
use std::sync::{Arc, Weak};

use super::history::History;
use super::{Cell, Data, Footprint, Versioned};
use crate::pool;
use crate::precedence::{Record, Stamp};

/// Names a version that is kept for a snapshot, so that it is dropped when the snapshot closes.
/// It is weak: a snapshot could see any new variable's first version, but only through a handle.
pub(super) type Reminder<D> = (Weak<Cell<D>>, Stamp);

/// Unused histories. A writer needs them and a snapshot's reader frees them, and an allocator is
/// slow to move memory between threads.
pub(super) type Spare<D> = Vec<Box<History<<D as Data>::Content>>>;

/// How many of those a front end keeps, and how many a writer takes at a time.
const MOST_SPARE: usize = 1024;
const BATCH: usize = 32;

/// Adds a reminder to a snapshot's, first sweeping out the needless ones if they are many.
#[inline]
pub(super) fn remind<D: Data>(reminders: &mut Vec<Reminder<D>>, cell: &Arc<Cell<D>>, of: Stamp) {
    const WORTH_SWEEPING: usize = 4096;
    if reminders.len() == reminders.capacity() && reminders.len() >= WORTH_SWEEPING {
        sweep(reminders);
    }
    reminders.push((Arc::downgrade(cell), of));
}

/// Sweeping only when full, and leaving as much room again, spreads its cost over many reminders.
#[cold]
fn sweep<D: Data>(reminders: &mut Vec<Reminder<D>>) {
    reminders.retain(|(cell, _)| cell.strong_count() > 0);
    // A key that comes and goes while its cell stays is filed each time.
    let subject = |(cell, written): &Reminder<D>| (cell.as_ptr().addr(), *written);
    reminders.sort_unstable_by_key(subject);
    reminders.dedup_by_key(|reminder| subject(reminder));
    reminders.reserve(reminders.len());
}

impl<D: Data> Versioned<D> {
    /// Whether some snapshot sees the version of `cell` that was the newest during `span`.
    pub(super) fn keep(&self, cell: &Arc<Cell<D>>, span: Range<Stamp>) -> bool {
        let written = span.start;
        (self.core.snapshots).keep(span, |reminders| remind(reminders, cell, written))
    }

    /// An unused history, from the caller's `own` if it has any.
    #[inline]
    pub(super) fn new_history(&self, own: &mut Spare<D>) -> Box<History<D::Content>> {
        own.pop().unwrap_or_else(|| {
            let mut shared = self.spare.lock();
            let rest = shared.len().saturating_sub(BATCH);
            own.extend(shared.drain(rest..));
            own.pop().unwrap_or_else(|| Box::new(History::new()))
        })
    }

    #[cold]
    pub(super) fn close_snapshot(&self, record: &Record, footprint: &mut Footprint<D>) {
        if let Some(stamp) = record.departure() {
            let mut kept = self.core.snapshots.close(stamp);
            footprint.reminders.append(&mut kept);
        }
        let mut freed = Spare::<D>::new();
        while let Some((cell, written)) = footprint.reminders.pop() {
            let Some(cell) = cell.upgrade() else { continue };
            self.tidy(&cell, |chain| {
                let keep = &mut |span| self.keep(&cell, span);
                freed.extend(chain.reconsider(written, keep, &mut footprint.garbage));
            });
            if freed.len() == BATCH || footprint.reminders.is_empty() {
                let mut shared = self.spare.lock();
                if shared.len() < MOST_SPARE {
                    shared.append(&mut freed);
                }
                drop(shared);
                freed.clear();
            }
        }
        pool::trim(&mut footprint.reminders);
    }
}
