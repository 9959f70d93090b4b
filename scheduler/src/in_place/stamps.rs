//! Leaving a contracted commit's stamps, and ordering later accesses after them.

use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::key_stamps::KeyStamps;
use super::state::InPlace;
use crate::EdgeKind::{ReadWrite, WriteRead};
use crate::precedence::{Added, Record, Stamp};
use crate::progress::Mode;
use crate::ranges::{Direction, Span};
use crate::{Error, Key};

impl<K: Key> InPlace<K> {
    /// Leaves `stamp` on a read or write of a key, in this thread's generation.
    #[inline]
    pub(super) fn stamp_key(&self, key: (u64, &K), mode: Mode, stamp: Stamp) -> Added {
        self.core
            .generations
            .add(&self.core.clock, stamp, |stamps: &mut KeyStamps<K>| {
                stamps.reserve_at_first(&self.expected_stamps);
                // Build the ordered set while it is small, so that `add` keeps it up to date and
                // counts its bytes.
                if self.written.in_use() {
                    stamps.written();
                }
                stamps.add(key, mode, stamp)
            })
    }

    /// Leaves `stamp` on a read of `span`, in this thread's generation.
    pub(super) fn stamp_range(&self, span: Span<K>, stamp: Stamp) -> Added {
        self.core
            .generations
            .add(&self.core.clock, stamp, |stamps: &mut KeyStamps<K>| {
                stamps.ranges.add(span, stamp, &self.core.clock)
            })
    }

    /// How many keys have stamps. A key counts once for each generation that it is in.
    pub(super) fn stamped_keys(&self) -> usize {
        let mut count = 0;
        self.core
            .generations
            .visit(Stamp::NONE, |stamps: &mut KeyStamps<K>| {
                count += stamps.len()
            });
        count
    }

    /// Shows `visit` the generations that may have a stamp of a later era than `txn`'s.
    fn visit_later(&self, txn: &Record, visit: impl FnMut(&mut KeyStamps<K>)) {
        if self.core.clock.may_have_ticked_since(txn.id()) {
            self.core.generations.visit(Stamp::of(txn.id()), visit);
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
            let (their_read, their_write) = stamps.get((hash, key));
            (read, written) = (read.max(their_read), written.max(their_write));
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

    /// Orders a read of `span` after the contracted commits that have written there. One edge is
    /// enough, because following the latest stamp implies following the others.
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

    /// The nearest key of `span` that a contracted commit of a later era than `me`'s may have
    /// written.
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
