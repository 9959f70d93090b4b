//! The keys and ranges that a scheduler's contracted commits have accessed.
//!
//! They are not in the key table, which is fast because it holds only the keys in use. A commit adds a stamp before it
//! takes its access out of that table, and an access that needs stamps looks at the table first, so it finds one of the two.

use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;

use super::keys::Keys;
use crate::EdgeKind::{ReadWrite, WriteRead};
use crate::precedence::{Added, Mode, Record, Stamp};
use crate::ranges::{Direction, RangeStamps, Span, Tag, TaggedKeys};
use crate::{Error, Key};

/// A key's node in a [`TaggedKeys`], besides the key.
const NODE_BYTES: usize = 64;

/// One generation.
pub(crate) struct Stamps<K> {
    keys: HashTable<Stamped<K>>,
    /// The stamps of writes again, for range reads. It is kept once there have been any of those.
    written: Option<TaggedKeys<K, K, Stamp>>,
    ranges: RangeStamps<K>,
}

struct Stamped<K> {
    key: K,
    /// So that growing the table runs none of the user's code.
    hash: u64,
    read: Stamp,
    written: Stamp,
}

/// How many keys the last generation had. The next starts with room for as many, because a table that doubles from
/// nothing after every tick makes one commit in 500 ten times as slow. It is a hint, so a model checker need not see it.
#[derive(Default)]
pub(super) struct ExpectedStamps(AtomicUsize);

impl ExpectedStamps {
    /// Room that may never be used is not counted against the limit, so there is little of it.
    const MOST_BYTES: usize = 256 << 10;

    pub(super) fn learn_from<K>(&self, swept: &Stamps<K>) {
        let most = Self::MOST_BYTES / size_of::<Stamped<K>>();
        self.0.store(swept.keys.len().min(most), Relaxed);
    }

    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Tag for Stamp {
    fn join(self, other: Self) -> Self {
        self.max(other)
    }
}

impl<K> Default for Stamps<K> {
    fn default() -> Self {
        Self {
            keys: HashTable::new(),
            written: None,
            ranges: RangeStamps::default(),
        }
    }
}

impl<K: Key> Stamps<K> {
    /// Returns the bytes that this adds.
    #[inline]
    fn add(&mut self, (hash, key): (u64, &K), mode: Mode, stamp: Stamp) -> usize {
        let mut bytes = 0;
        let entry = self
            .keys
            .entry(hash, |stamped| stamped.key == *key, |stamped| stamped.hash);
        let entry = entry.or_insert_with(|| {
            // A table may be half empty, and is there twice while it grows.
            bytes = 3 * size_of::<Stamped<K>>();
            let (key, read, written) = (key.clone(), Stamp::NONE, Stamp::NONE);
            Stamped {
                key,
                hash,
                read,
                written,
            }
        });
        let stamped = entry.into_mut();
        match mode {
            Mode::Read => stamped.read = stamp.max(stamped.read),
            Mode::Write => {
                stamped.written = stamp.max(stamped.written);
                if let Some(written) = &mut self.written
                    && written.set(key.clone(), stamped.written).is_none()
                {
                    bytes += size_of::<K>() + NODE_BYTES;
                }
            }
        }
        bytes
    }

    fn written(&mut self) -> &TaggedKeys<K, K, Stamp> {
        self.written.get_or_insert_with(|| {
            let mut written = TaggedKeys::default();
            for stamped in self
                .keys
                .iter()
                .filter(|stamped| stamped.written != Stamp::NONE)
            {
                written.set(stamped.key.clone(), stamped.written);
            }
            written
        })
    }

    /// One key at a time: a second panic while unwinding from the first would end the process.
    pub(super) fn clear(&mut self) {
        self.keys.extract_if(|_| true).for_each(drop);
        self.ranges.clear();
        while self.written.as_mut().and_then(TaggedKeys::pop).is_some() {}
    }
}

impl<K: Key> Keys<K> {
    #[inline]
    pub(super) fn stamp_key(&self, key: (u64, &K), mode: Mode, stamp: Stamp) -> Added {
        self.core.add_stamps(stamp, |stamps: &mut Stamps<K>| {
            if stamps.keys.capacity() == 0 {
                stamps.keys = HashTable::with_capacity(self.expected_stamps.get());
            }
            if self.written.in_use() {
                stamps.written();
            }
            stamps.add(key, mode, stamp)
        })
    }

    pub(super) fn stamp_range(&self, span: Span<K>, stamp: Stamp) -> Added {
        (self.core).add_stamps(stamp, |stamps: &mut Stamps<K>| {
            stamps.ranges.add(span, stamp, &self.core.clock)
        })
    }

    pub(super) fn stamped_keys(&self) -> usize {
        let mut count = 0;
        (self.core).visit_stamps(Stamp::NONE, |stamps: &mut Stamps<K>| {
            count += stamps.keys.len()
        });
        count
    }

    /// Shows `visit` the generations that may have a stamp of a later era than `txn`'s.
    fn visit_later(&self, txn: &Record, visit: impl FnMut(&mut Stamps<K>)) {
        if self.core.clock.may_have_ticked_since(txn.id()) {
            self.core.visit_stamps(Stamp::of(txn.id()), visit);
        }
    }

    /// Orders an access after the contracted commits that it conflicts with.
    pub(super) fn follow_stamps(
        &self,
        me: &Arc<Record>,
        (hash, key): (u64, &K),
        mode: Mode,
    ) -> Result<(), Error> {
        let (mut read, mut written) = (Stamp::NONE, Stamp::NONE);
        self.visit_later(me, |stamps| {
            if let Some(stamped) = stamps.keys.find(hash, |stamped| stamped.key == *key) {
                (read, written) = (read.max(stamped.read), written.max(stamped.written));
            }
            if mode == Mode::Write {
                read = read.max(stamps.ranges.at(key));
            }
        });
        (self.core).follow_stamp(written, me, mode.after(Mode::Write), key)?;
        match mode == Mode::Write && read > written {
            true => self.core.follow_stamp(read, me, ReadWrite, key),
            false => Ok(()),
        }
    }

    /// Orders a read of `span` after the contracted commits that have written there. The latest implies the others.
    pub(super) fn follow_stamps_in(&self, me: &Arc<Record>, span: &Span<K>) -> Result<(), Error> {
        let (latest, mut found) = (Cell::new(Stamp::of(me.id())), None);
        self.visit_later(me, |stamps| {
            let is_later = |stamp| stamp > latest.get();
            stamps.written().visit(
                (&span.start, &span.end),
                Direction::Forward,
                is_later,
                |key, stamp| {
                    latest.set(stamp);
                    found = Some(key.clone());
                    Continue(())
                },
            );
        });
        found.map_or(Ok(()), |key| {
            self.core.follow_stamp(latest.get(), me, WriteRead, &key)
        })
    }

    /// The nearest key of `span` that a contracted commit of a later era than `me`'s may have written.
    pub(super) fn first_stamped(
        &self,
        me: &Record,
        span: &Span<K>,
        direction: Direction,
    ) -> Option<K> {
        let mut firsts = Vec::new();
        self.visit_later(me, |stamps| {
            let is_later = |stamp| stamp > Stamp::of(me.id());
            stamps
                .written()
                .visit((&span.start, &span.end), direction, is_later, |key, _| {
                    firsts.push(key.clone());
                    Break(())
                });
        });
        direction.nearest(firsts)
    }
}
