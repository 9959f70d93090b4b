//! The transactions registered as readers of one key.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::record::Record;
use crate::TxnId;

/// A set of transactions that allocates only for its third member.
#[derive(Default)]
pub(crate) struct Readers {
    inline: [Option<Arc<Record>>; 2],
    #[expect(
        clippy::box_collection,
        reason = "every key pays for this field's size"
    )]
    more: Option<Box<BTreeMap<TxnId, Arc<Record>>>>,
}

impl Readers {
    /// Adds `reader`. Returns false if it was there already.
    #[inline]
    pub(crate) fn insert(&mut self, reader: Arc<Record>) -> bool {
        if self.inline.iter().any(|slot| reader.is_in(slot)) {
            return false;
        }
        if self.more.is_none()
            && let Some(free) = self.inline.iter_mut().find(|slot| slot.is_none())
        {
            *free = Some(reader);
            return true;
        }
        let more = self.more.get_or_insert_default();
        more.insert(reader.id(), reader).is_none()
    }

    /// Removes `reader`. Returns false if it was not there.
    #[inline]
    pub(crate) fn remove(&mut self, reader: &Arc<Record>) -> bool {
        reader.remove_from(&mut self.inline[0])
            || reader.remove_from(&mut self.inline[1])
            || (self.more.is_some() && self.remove_spilled(reader.id()))
    }

    /// Removes `reader` from `more`, and frees that map if it is now empty.
    #[cold]
    fn remove_spilled(&mut self, reader: TxnId) -> bool {
        let removed = self.more.as_mut().and_then(|more| more.remove(&reader));
        self.more.take_if(|more| more.is_empty());
        removed.is_some()
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::default();
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        matches!(
            self,
            Self {
                inline: [None, None],
                more: None
            }
        )
    }

    #[inline]
    pub(crate) fn contains(&self, txn: &Record) -> bool {
        self.inline.iter().any(|slot| txn.is_in(slot))
            || self
                .more
                .as_ref()
                .is_some_and(|more| more.contains_key(&txn.id()))
    }

    /// False if no transaction but `txn` is registered. To stay cheap this does not look inside
    /// `more`, so it may be true when `txn` is alone there.
    #[inline]
    pub(crate) fn has_others(&self, txn: &Record) -> bool {
        let [first, second] = &self.inline;
        let is_other = |slot: &Option<_>| slot.is_some() && !txn.is_in(slot);
        is_other(first) || is_other(second) || self.more.is_some()
    }

    /// Every reader but `txn`.
    pub(crate) fn others<'a>(&'a self, txn: &'a Record) -> impl Iterator<Item = &'a Arc<Record>> {
        let more = self.more.iter().flat_map(|more| more.values());
        let all = self.inline.iter().flatten().chain(more);
        all.filter(|reader| !txn.is(reader))
    }
}
