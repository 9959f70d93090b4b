//! The state of a key that has one version and at most two readers, in three words.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::history::History;
use crate::precedence::{Identity, Record, Stamp};

pub(super) struct Brief {
    /// The version's stamp above two flags. Never zero, which leaves the chain a free tag.
    word: NonZeroU64,
    readers: [Option<Arc<Record>>; 2],
}

const PRESENT: NonZeroU64 = NonZeroU64::MIN;
/// The first reader is the claimant.
const CLAIMED: u64 = 2;

impl Brief {
    #[inline]
    pub(super) fn new(stamp: Stamp) -> Self {
        Self {
            word: PRESENT | stamp.get() << 2,
            readers: [None, None],
        }
    }

    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        Stamp::new(self.word.get() >> 2)
    }

    #[inline]
    fn is_claimed(&self) -> bool {
        self.word.get() & CLAIMED != 0
    }

    pub(super) fn claimant(&self) -> Option<&Arc<Record>> {
        self.readers[0].as_ref().filter(|_| self.is_claimed())
    }

    pub(super) fn readers(&self) -> impl Iterator<Item = &Arc<Record>> {
        self.readers.iter().flatten()
    }

    #[inline]
    pub(super) fn has_only(&self, txn: &Record) -> bool {
        (self.readers.iter()).all(|slot| slot.is_none() || txn.is_in(slot))
    }

    /// Registers a reader, unless there is no room.
    #[inline]
    pub(super) fn register(&mut self, reader: &mut Identity) -> bool {
        match &mut self.readers {
            [free @ None, None] => *free = Some(reader.lend()),
            [first, second] if reader.is_in(first) || reader.is_in(second) => {}
            [free @ None, _] | [_, free @ None] => *free = Some(reader.lend()),
            _ => return false,
        }
        true
    }

    /// Registers a reader as the claimant, unless another is, or there is no room.
    #[inline]
    pub(super) fn claim(&mut self, reader: &mut Identity) -> bool {
        if self.is_claimed() {
            return reader.is_in(&self.readers[0]);
        }
        if !self.register(reader) {
            return false;
        }
        if !reader.is_in(&self.readers[0]) {
            self.readers.swap(0, 1);
        }
        self.word |= CLAIMED;
        true
    }

    #[inline]
    pub(super) fn forget_reader(&mut self, txn: &mut Identity) {
        if txn.take_back(&mut self.readers[0]) {
            self.word = PRESENT | (self.word.get() & !CLAIMED);
        } else {
            txn.take_back(&mut self.readers[1]);
        }
    }

    pub(super) fn expand<T>(&mut self) -> History<T> {
        let mut history = History::new(self.stamp());
        if self.is_claimed() {
            history.claimant = self.readers[0].take();
        }
        for reader in self.readers.iter_mut().filter_map(Option::take) {
            history.readers.join_others(reader);
        }
        history
    }
}
