//! The accesses to one key that a later access must follow.

use std::collections::VecDeque;
use std::sync::Arc;

use super::kept_place::KeptPlace;
use super::writers::Writers;
use crate::precedence::{Phase, Readers, Record, doubling};
use crate::progress::{KeyQueue, Mode};

/// One key's last committed writer, the readers since, and its uncommitted writer.
///
/// Accesses before the last committed write are forgotten, because following that writer implies
/// following them (rule 3). An uncommitted write implies nothing, because it may abort.
#[derive(Default)]
pub(super) struct Entry {
    /// Readers since the last committed write.
    pub(super) readers: Readers,
    /// The writer after those readers. It may have ended since, which [`Self::holder`] checks.
    pub(super) writer: Option<Arc<Record>>,
    /// Boxed, so that an entry and its latch fit a cache line.
    pub(super) contended: Option<Box<Contended>>,
}

/// What only a key with a conflict needs.
#[derive(Default)]
pub(super) struct Contended {
    /// The last committed writer, unless it was known to have left the graph with no stamp.
    committed: Option<Arc<Record>>,
    /// The retained writers before `committed`, oldest first. They only make a refusal cheaper, so
    /// the list need not be complete.
    earlier: VecDeque<Arc<Record>>,
    queue: Option<Arc<KeyQueue>>,
    pub(super) kept: KeptPlace,
}

impl Entry {
    /// An entry that holds one access.
    pub(super) fn only(txn: Arc<Record>, mode: Mode) -> Self {
        let mut entry = Self::default();
        match mode {
            Mode::Read => drop(entry.readers.insert(txn)),
            Mode::Write => entry.writer = Some(txn),
        }
        entry
    }

    /// The transaction whose uncommitted write is in the key.
    ///
    /// A commit or abort changes only the writer's record, and the entry catches up here. If the
    /// writer has committed, it replaces `committed` and the readers are forgotten.
    #[inline]
    pub(super) fn holder(&mut self) -> Option<&Arc<Record>> {
        let phase = self.writer.as_ref()?.phase();
        if !phase.holds_writes() {
            let writer = self.writer.take()?;
            if let Some(contended) = &mut self.contended {
                contended.kept.note_release(&writer);
            }
            if let Phase::Retained | Phase::Left = phase {
                self.readers.clear();
            }
            // A writer that has left with an era may not have added its stamp yet. It stays in the
            // entry until its release has done that.
            if phase == Phase::Retained || (phase == Phase::Left && writer.has_era()) {
                let contended = self.contended();
                let earlier = contended.committed.replace(writer);
                (contended.earlier).extend(earlier.filter(|txn| txn.phase() == Phase::Retained));
            }
        }
        self.writer.as_ref()
    }

    pub(super) fn committed(&self) -> Option<&Arc<Record>> {
        self.contended.as_ref()?.committed.as_ref()
    }

    /// The committed writers for `txn` to follow in turn, until an edge is refused. The last is the
    /// newest, whose edge implies the others. `precedence::overtaking` explains the order.
    pub(super) fn writers_to_follow(&self, txn: &Record) -> impl Iterator<Item = &Arc<Record>> {
        let earlier = self.contended.as_ref().and_then(|contended| {
            let writers = &contended.earlier;
            let overtaken = txn.overtaken_among(writers.len())?;
            let first = writers.partition_point(|writer| writer.retained_at() < overtaken);
            Some(doubling(first, writers.len()).map(|place| &writers[place]))
        });
        earlier.into_iter().flatten().chain(self.committed())
    }

    pub(super) fn contended(&mut self) -> &mut Contended {
        self.contended.get_or_insert_default()
    }

    /// The key's queue, if anybody is in it.
    pub(super) fn queue(&self) -> Option<&Arc<KeyQueue>> {
        (self.contended.as_ref()?.queue.as_ref()).filter(|queue| !queue.is_empty())
    }

    pub(super) fn queue_or_new(&mut self) -> &Arc<KeyQueue> {
        (self.contended().queue).get_or_insert_default()
    }

    /// True if range reads must be able to find the key, because it has a writer or a waiter.
    #[inline]
    pub(super) fn concerns_ranges(&self) -> bool {
        self.writer.is_some()
            || self.contended.as_ref().is_some_and(|contended| {
                contended.committed.is_some()
                    || self.queue().is_some()
                    || !contended.kept.is_empty()
            })
    }

    /// The key's tag among the [written keys](super::written_keys), which tells the range reads
    /// that must look at it. `None` means that the key does not belong there.
    pub(super) fn writers(&mut self) -> Option<Writers> {
        if let Some(holder) = self.holder() {
            return Some(Writers::open(holder));
        }
        let contended = self.contended.as_ref()?;
        if self.queue().is_some() || !contended.kept.is_empty() {
            return Some(Writers::ANYBODY);
        }
        contended.committed.as_deref().map(Writers::committed)
    }

    /// How `txn` has accessed the key, and so which stamp it should leave. `None` if it has only
    /// waited for the key, or if a later committed write has replaced its access.
    pub(super) fn access_of(&self, txn: &Record) -> Option<Mode> {
        match txn.is_in(&self.writer) || self.committed().is_some_and(|writer| txn.is(writer)) {
            true => Some(Mode::Write),
            false => self.readers.contains(txn).then_some(Mode::Read),
        }
    }

    /// Removes a transaction that has left the graph.
    #[inline]
    pub(super) fn forget(&mut self, txn: &Arc<Record>) {
        // Unlike `holder`, this need not clear the earlier readers and writer. They precede a
        // committed writer, and each removes itself when it is released.
        let was_holder = txn.remove_from(&mut self.writer);
        if !was_holder {
            self.readers.remove(txn);
        }
        if let Some(contended) = &mut self.contended {
            txn.remove_from(&mut contended.committed);
            while (contended.earlier)
                .pop_front_if(|writer| writer.phase() == Phase::Left)
                .is_some()
            {}
            contended.kept.leave(txn);
            if was_holder {
                contended.kept.note_release(txn);
            }
        }
    }

    /// True if the entry records nothing, and can be dropped.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        !self.concerns_ranges() && self.readers.is_empty()
    }
}
