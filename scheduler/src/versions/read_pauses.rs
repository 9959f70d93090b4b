//! Letting another reader of a cell finish before an attempt reads it.
//!
//! Two short transactions that read a key and then write it form a cycle if they overlap, and finding that cycle costs as
//! much as twenty commits. If the second waits before it reads, both commit. But a read cannot know whether a write will
//! follow, and readers that only read would lose by taking turns. So a thread pauses only after a *collision*, in which its
//! commit and another waited for each other, and then only so often.

use std::sync::Arc;

use super::{Chain, Content, Latched};
use crate::precedence::{AfterReader, Record};
use crate::wait::WaitMode;

/// Two threads that transfer among 100 keys make 0.6 as many commits with no pauses, and 0.94 as many with 16.
const EARNED_BY_A_COLLISION: u8 = 64;

/// How many more times a thread's attempts will pause.
#[derive(Default)]
pub(super) struct ReadPauses(u8);

impl ReadPauses {
    pub(super) fn note_collision(&mut self) {
        self.0 = EARNED_BY_A_COLLISION;
    }

    /// Latches `chain` for a read, perhaps after a pause. A reader that outlasts the pause is not a short one, and ends
    /// the pausing. So each collision pays for at most one wasted spin.
    #[inline]
    pub(super) fn latch<'c, T: Content>(
        &mut self,
        chain: &'c Chain<T>,
        me: &Record,
    ) -> Latched<'c, T> {
        let mut latched = chain.lock();
        // A task may share its thread with the reader.
        while self.0 > 0
            && me.is_attempt()
            && !me.is_in_task()
            && !latched.has_reader(me)
            && let Some(reader) = latched.open_reader(me).map(Arc::clone)
        {
            drop(latched);
            self.0 = match me.wait_for_reader(&reader, WaitMode::Thread) {
                AfterReader::HasEnded => self.0 - 1,
                AfterReader::StaysOpen => 0,
                AfterReader::WaitsToo => return chain.lock(),
            };
            latched = chain.lock();
        }
        latched
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;
    use crate::Options;
    use crate::precedence::{Core, Kind};

    /// The pauses that are left after a transaction of `kind` has met a reader that stays open.
    fn left_after_a_slow_reader(kind: Kind) -> u8 {
        let (core, chain) = (Core::new(&Options::new()), Chain::new(Some(0_usize)));
        let [mut slow, me] = [Kind::Bare, kind].map(|kind| {
            let record = core.new_record();
            core.begin(&record, core.clock.take_id(&mut (0..0)), kind);
            record
        });
        chain.lock().register(&mut slow, false);
        let mut pauses = ReadPauses::default();
        pauses.note_collision();
        drop(pauses.latch(&chain, &me));
        pauses.0
    }

    #[test]
    fn only_a_threads_attempt_pauses_and_a_slow_reader_ends_that() {
        assert_eq!(left_after_a_slow_reader(Kind::Attempt), 0);
        for kind in [Kind::Bare, Kind::ReadOnly, Kind::TaskAttempt] {
            assert_eq!(left_after_a_slow_reader(kind), EARNED_BY_A_COLLISION);
        }
    }
}
