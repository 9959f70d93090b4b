//! Letting another transaction's read of a cell end, before an attempt commits a write to that cell
//! or reads it too.
//!
//! A commit that overwrites an open transaction's read is retained behind it, which costs far more
//! than a short spin. So an attempt's commit first *pauses* for such a reader. It does not pause
//! for a scan, which does not register in the cell, and is seldom short.
//!
//! Two short transactions that read a key and then write it form a cycle if they overlap, and their
//! commits then pause for each other. That is a *collision*. Had the second paused before its read,
//! both would have committed. But a read cannot know whether a write will follow, and transactions
//! that only read would lose by taking turns. So a thread's reads pause only after a collision, and
//! only a limited number of times.

use std::sync::Arc;

use super::content::Content;
use super::latched::Latched;
use crate::precedence::{Phase, Record};
use crate::tuning::READ_PAUSES_PER_COLLISION;
use crate::wait::WaitMode;
use crate::wait::spin;

/// How a [pause](pause_for) ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AfterPause {
    ReaderHasEnded,
    /// The reader is pausing for the caller.
    Collision,
    ReaderStaysOpen,
}

/// Spins for a moment while `reader`, which has read a key that `me` wants, is open.
pub(super) fn pause_for(reader: &Record, me: &Record, mode: WaitMode) -> AfterPause {
    me.signals.set_awaited(Some(reader.id()));
    let outcome = || match reader.phase() {
        Phase::Sleeping => Some(AfterPause::ReaderStaysOpen),
        phase if !phase.is_open() => Some(AfterPause::ReaderHasEnded),
        _ => (reader.signals.is_awaiting(me.id())).then_some(AfterPause::Collision),
    };
    let outcome = spin::for_reader(mode, outcome);
    me.signals.set_awaited(None);
    outcome.unwrap_or(AfterPause::ReaderStaysOpen)
}

/// How many more times the reads of a thread's attempts will pause.
#[derive(Default)]
pub(super) struct ReadPauses(u8);

impl ReadPauses {
    pub(super) fn note_collision(&mut self) {
        self.0 = READ_PAUSES_PER_COLLISION;
    }

    /// Latches a chain for a read by calling `lock`, perhaps after a pause. A reader that outlasts
    /// the pause is not a short one, and ends the pausing. So each collision wastes at most one
    /// spin.
    #[inline]
    pub(super) fn latch<'c, T: Content>(
        &mut self,
        lock: impl Fn() -> Latched<'c, T>,
        me: &Record,
    ) -> Latched<'c, T> {
        let mut latched = lock();
        // A task does not pause, because it may share its thread with the reader.
        while self.0 > 0
            && me.is_attempt()
            && !me.is_in_task()
            && !latched.has_reader(me)
            && let Some(reader) = latched.open_reader(me).map(Arc::clone)
        {
            drop(latched);
            self.0 = match pause_for(&reader, me, WaitMode::Thread) {
                AfterPause::ReaderHasEnded => self.0 - 1,
                AfterPause::ReaderStaysOpen => 0,
                AfterPause::Collision => return lock(),
            };
            latched = lock();
        }
        latched
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;
    use crate::Options;
    use crate::mvcc::Chain;
    use crate::precedence::{Core, Kind};

    /// The pauses that are left after a transaction of `kind` has met a reader that stays open.
    fn left_after_a_slow_reader(kind: Kind) -> u8 {
        let (core, chain) = (Core::new(&Options::new()), Chain::new(Some(0_usize)));
        let [slow, me] = [Kind::Bare, kind].map(|kind| {
            let record = core.new_record();
            core.begin(&record, core.clock.take_id(&mut (0..0)), kind);
            record
        });
        chain.lock().register(&slow, false);
        let mut pauses = ReadPauses::default();
        pauses.note_collision();
        drop(pauses.latch(|| chain.lock(), &me));
        pauses.0
    }

    #[test]
    fn only_a_threads_attempt_pauses_and_a_slow_reader_ends_that() {
        assert_eq!(left_after_a_slow_reader(Kind::Attempt), 0);
        for kind in [Kind::Bare, Kind::ReadOnly, Kind::TaskAttempt] {
            assert_eq!(left_after_a_slow_reader(kind), READ_PAUSES_PER_COLLISION);
        }
    }
}
