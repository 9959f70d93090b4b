//! Granting range reads.
//!
//! A range has no queue. A read that has been overtaken registers its range early, and new writers
//! there wait for it as they would for its load.

use std::sync::Arc;

use super::access::keep_place;
use super::entry::Mode;
use super::keys::{Caller, Keys};
use super::waiting::{Obstacle, Progress, Reason, Stage};
use crate::EdgeKind::WriteRead;
use crate::precedence::LoadToken;
use crate::ranges::{Covered, RangeRead, Span};
use crate::wait::Deadline;
use crate::{Error, Key};

impl<K: Key> Keys<K> {
    /// On success the caller may be loading, and must call `finish_load`.
    pub(super) fn read_range(
        &self,
        caller: &mut Caller<K>,
        span: &Span<K>,
        deadline: Deadline,
    ) -> Result<(), Error> {
        if span.is_empty() {
            return Ok(());
        }
        let mut waiting = None;
        let outcome = self.acquire(
            caller,
            deadline,
            (&span.bounds(), WriteRead),
            |caller, progress| self.try_read_range(caller, span, progress, &mut waiting),
        );
        if waiting.is_some() {
            self.ranges.release_last(&mut caller.footprint.ranges);
        }
        outcome
    }

    /// `waiting` is the read while it is registered but not granted.
    fn try_read_range(
        &self,
        caller: &mut Caller<K>,
        span: &Span<K>,
        progress: Progress,
        waiting: &mut Option<Arc<RangeRead<K>>>,
    ) -> Result<Option<Obstacle>, Error> {
        let shards = self.written.latch_all(&self.table);
        let written = shards.iter().flat_map(|shard| shard.range(span.bounds()));
        let mut written: Vec<&K> = written.collect();
        // So that the cycle and the holder that are reported do not depend on the hash.
        written.sort_unstable();
        let mut obstacle = None;
        for key in written {
            let hash = self.table.hash(key);
            self.table.with(hash, key, |entry| {
                let me = &mut caller.record;
                let holder = entry.holder().cloned();
                if let Some(writer) = holder
                    .as_ref()
                    .or(entry.committed())
                    .filter(|writer| !me.is(writer))
                {
                    self.core.follow(writer, me, WriteRead, key)?;
                }
                match (holder, &mut entry.contended) {
                    (Some(holder), _) if obstacle.is_none() && !me.is(&holder) => {
                        obstacle = Some(Reason::Write.of(&holder));
                        if progress.stage == Stage::GivingUp {
                            keep_place(caller, hash, key, entry);
                        }
                    }
                    (None, Some(contended)) => {
                        contended.kept.leave(me);
                        // Without this, overlapping loads could keep a queued write out for good.
                        if obstacle.is_none() && !progress.goes_first && !progress.has_waited {
                            let can_follow =
                                |writer: &_, _| self.core.link_softly(writer, me, WriteRead, key);
                            let queued =
                                contended.queue.ahead_of(None, Mode::Read, hash, can_follow);
                            obstacle =
                                queued.map(|(writer, token)| Reason::Queue(token).of(&writer));
                        }
                    }
                    _ => {}
                }
                Ok::<_, Error>(())
            })?;
        }
        let is_waiting = obstacle.is_some();
        if let Some(read) = waiting {
            read.covered.lock().is_waiting = is_waiting;
            waiting.take_if(|_| !is_waiting);
        } else if !is_waiting || progress.has_waited {
            let (me, owned) = (&caller.record, &mut caller.footprint.ranges);
            let covered = Covered {
                is_waiting,
                ..Covered::everything()
            };
            let read = self.ranges.register(me, span.clone(), covered, owned);
            me.start_load(LoadToken::new(read.serial));
            *waiting = is_waiting.then_some(read);
        }
        Ok(obstacle)
    }
}
