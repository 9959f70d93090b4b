//! Granting range reads.
//!
//! A range read follows the writers of the [written keys](super::written_keys) in its span, waits
//! for those that have not committed, and then registers the span for later writes to find.
//!
//! A range has no queue, so a stream of writers could keep a read out for ever. A read that has
//! waited and is still obstructed therefore registers early, as [`ReadStage::Waiting`]. New writers
//! in its span then wait for it, as they would for its load.

use std::sync::Arc;
use std::thread;

use super::access::keep_place;
use super::acquire::{Progress, Stage};
use super::load::LoadToken;
use super::obstacle::{Obstacle, ObstacleKind, Wait};
use super::state::{Caller, InPlace};
use super::wounding::follow;
use crate::EdgeKind::WriteRead;
use crate::precedence::Tick;
use crate::progress::Mode;
use crate::ranges::ReadStage;
use crate::ranges::{Covered, Cut, Direction, RangeRead, Span};
use crate::{Error, Key};

/// A guard that withdraws a read that is registered but not granted, if its call fails or is
/// cancelled.
struct Call<'c, K: Key> {
    protocol: &'c InPlace<K>,
    caller: &'c mut Caller<K>,
    waiting: Option<Arc<RangeRead<K>>>,
}

impl<K: Key> Drop for Call<'_, K> {
    fn drop(&mut self) {
        // Withdrawing compares keys, which might panic a second time. So during a panic the read is
        // left for the end of the transaction to remove.
        if self.waiting.is_some() && !thread::panicking() {
            (self.caller.footprint.ranges).withdraw_last(&self.protocol.ranges);
        }
    }
}

impl<K: Key> InPlace<K> {
    /// Grants a read of all of `span`. The transaction is then loading, unless the span is empty,
    /// and the caller must call `finish_load`.
    pub(super) async fn read_range(
        &self,
        caller: &mut Caller<K>,
        span: &Span<K>,
        wait: Wait,
    ) -> Result<(), Error> {
        caller.start_step()?;
        let mut outcome = Ok(());
        if !span.is_empty() {
            let mut call = Call {
                protocol: self,
                caller,
                waiting: None,
            };
            let bounds = span.bounds();
            let granted = self.acquire(
                call.caller,
                wait,
                (&bounds, WriteRead),
                |caller, progress| self.try_read_range(caller, span, progress, &mut call.waiting),
            );
            outcome = granted.await;
        }
        caller.finish_step(self, outcome)
    }

    /// One try at a range read. Follows the writers in `span`, and either grants the read or
    /// returns the first obstacle. `waiting` holds the read while it is registered but not granted.
    fn try_read_range(
        &self,
        caller: &mut Caller<K>,
        span: &Span<K>,
        progress: Progress,
        waiting: &mut Option<Arc<RangeRead<K>>>,
    ) -> Result<Option<Obstacle>, Error> {
        let shards = self.written.latch_all(&self.table);
        let reader = (&*caller.record, Tick::at_begin_of(caller.record.id()));
        let written = shards.concerning(reader, span, Direction::Forward, usize::MAX);
        let mut obstacle = None;
        for key in written {
            let hash = self.table.hash(key);
            self.table.with(hash, key, |entry| {
                let me = &caller.record;
                let holder = entry.holder().cloned();
                if let Some(writer) = holder
                    .as_ref()
                    .or(entry.committed())
                    .filter(|writer| !me.is(writer))
                {
                    follow(&self.core, writer, me, WriteRead, key)?;
                }
                match (holder, &mut entry.contended) {
                    (Some(holder), _) if obstacle.is_none() && !me.is(&holder) => {
                        obstacle = Some(ObstacleKind::Write.of(&holder));
                        if progress.stage == Stage::GivingUp {
                            keep_place(caller, hash, key, entry);
                        }
                    }
                    (None, Some(contended)) => {
                        contended.kept.leave(me);
                        // Wait once for a write that is queued for the key. Otherwise overlapping
                        // loads could keep that write out for ever.
                        if obstacle.is_none() && !progress.goes_first && !progress.has_waited {
                            obstacle = (entry.queue())
                                .filter(|queue| !queue.has_call_after(me))
                                .and_then(|queue| queue.ahead_of(None, Mode::Read))
                                .map(Obstacle::from);
                        }
                    }
                    _ => {}
                }
                Ok::<_, Error>(())
            })?;
        }
        self.follow_stamps_in(&caller.record, span)?;
        let is_waiting = obstacle.is_some();
        let stage = if is_waiting {
            ReadStage::Waiting
        } else {
            ReadStage::Done
        };
        if let Some(read) = waiting {
            read.covered.lock().stage = stage;
            waiting.take_if(|_| !is_waiting);
        } else if !is_waiting || progress.has_waited {
            let read = self.start_loading(caller, span.clone(), stage);
            *waiting = is_waiting.then_some(read);
        }
        Ok(obstacle)
    }

    /// Registers a read of `span` at `stage`, and announces its load.
    fn start_loading(
        &self,
        caller: &mut Caller<K>,
        span: Span<K>,
        stage: ReadStage,
    ) -> Arc<RangeRead<K>> {
        let me = &caller.record;
        let read = (caller.footprint.ranges).register(&self.ranges, me, span, Covered::all());
        // Set the stage only after registering, so that no writer waits for a read whose
        // registration panicked.
        read.covered.lock().stage = stage;
        me.start_load(LoadToken::new(read.number()));
        read
    }

    /// Grants the first *stretch* of `rest`, which must not be empty. That is everything before the
    /// nearest key that needs an edge or a wait, or that key alone if `rest` starts with it. So a
    /// read that stops early does not conflict with writers further on.
    ///
    /// The transaction is then loading, and the caller must call `finish_load`.
    pub(super) async fn read_stretch(
        &self,
        caller: &mut Caller<K>,
        rest: &Span<K>,
        direction: Direction,
        wait: Wait,
    ) -> Result<Stretch<K>, Error> {
        let stretch = caller.step(
            self,
            |caller| Ok(self.next_stretch(caller, rest, direction)),
        )?;
        if stretch.provisional.is_none() {
            self.read_range(caller, &stretch.span, wait).await?;
        }
        Ok(stretch)
    }

    /// Finds the first stretch of `rest`. If no key in it needs an edge or a wait, it is granted
    /// here as [`ReadStage::Provisional`]. Otherwise it is a single key, which the caller has yet
    /// to pass to [`Self::read_range`].
    fn next_stretch(
        &self,
        caller: &mut Caller<K>,
        rest: &Span<K>,
        direction: Direction,
    ) -> Stretch<K> {
        let shards = self.written.latch_all(&self.table);
        let entry = rest.entry(direction).clone();
        let reader = (&*caller.record, Tick::at_begin_of(caller.record.id()));
        let written = shards.concerning(reader, rest, direction, 1);
        let stamped = self.first_stamped(&caller.record, rest, direction);
        let exit = match direction.nearest(written.into_iter().chain(&stamped)) {
            None => rest.exit(direction).clone(),
            Some(written) => Cut::past(written, direction.reversed()),
        };
        if let Cut::At(written, _) = &exit
            && exit == entry
        {
            return Stretch {
                span: Span::of(&(written..=written)),
                provisional: None,
            };
        }
        let span = Span::along(direction, entry, exit);
        let read = self.start_loading(caller, span.clone(), ReadStage::Provisional);
        Stretch {
            span,
            provisional: Some(read),
        }
    }
}

/// A part of a range that is being loaded. All of it counts as read, unless [`Self::stop_after`]
/// cuts it short before it is dropped.
pub(crate) struct Stretch<K: Key> {
    pub(crate) span: Span<K>,
    /// The registered read, unless the stretch is a single key that needed an edge or a wait.
    provisional: Option<Arc<RangeRead<K>>>,
}

impl<K: Key> Stretch<K> {
    /// Notes that the load went no further than the key `last`, so that the keys beyond do not
    /// count as read.
    pub(crate) fn stop_after(&self, last: &K, direction: Direction) {
        if let Some(read) = self
            .provisional
            .as_ref()
            .filter(|_| self.span.contains(last))
        {
            let mut unread = Span::ALL;
            *unread.entry_mut(direction) = Cut::past(last, direction);
            read.covered.lock().unread = unread;
        }
    }
}

impl<K: Key> Drop for Stretch<K> {
    fn drop(&mut self) {
        if let Some(read) = &self.provisional {
            read.covered.lock().stage = ReadStage::Done;
        }
    }
}
