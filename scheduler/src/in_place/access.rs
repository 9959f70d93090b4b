//! Granting a read or a write of one key: which edges it adds, and who is in its way.
//!
//! An access to a key that nobody else is using takes the fast path, `access_alone`. For any other,
//! [`acquire`](super::acquire) repeats `latch_and_try`, and waits for each [`Obstacle`] that this
//! returns.

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::acquire::{Progress, Stage};
use super::entry::Entry;
use super::key_table::Alone;
use super::load::LoadToken;
use super::obstacle::{Obstacle, ObstacleKind, Wait};
use super::state::{Caller, InPlace};
use super::wounding::follow;
use super::writers::Writers;
use crate::EdgeKind::{ReadWrite, WriteRead, WriteWrite};
use crate::precedence::Record;
use crate::progress::{KeyId, Mode, Place};
use crate::ranges::{Overlap, ReadStage};
use crate::wait::blocking;
use crate::{Error, Key};

/// A call's access to one key.
struct Request<'k, K> {
    hash: u64,
    key: &'k K,
    mode: Mode,
    /// The call's place in the key's queue, once it has joined that.
    place: Option<Place>,
    /// True if the call may still [move up](Place::move_up) in the queue, which it does at most
    /// once. A transaction that follows others may not, because it might pass one that it has to
    /// come after.
    may_move_up: bool,
    /// True if the transaction has touched nothing before, and so can be on no cycle.
    is_first_access: bool,
}

impl<K: Key> InPlace<K> {
    /// Grants an access, and waits for that as long as `wait` allows. After a read the transaction
    /// is [loading](super::load), and the caller must call `finish_load`.
    #[inline(always)]
    pub(crate) fn access(
        &self,
        caller: &mut Caller<K>,
        key: K,
        mode: Mode,
        wait: Wait,
    ) -> Result<(), Error> {
        match self.access_alone(caller, key, mode) {
            Break(outcome) => outcome,
            Continue((hash, key)) => self.access_blocking(caller, hash, key, mode, wait),
        }
    }

    /// [`Self::access`] for a task.
    pub(crate) async fn access_async(
        &self,
        caller: &mut Caller<K>,
        key: K,
        mode: Mode,
    ) -> Result<(), Error> {
        match self.access_alone(caller, key, mode) {
            Break(outcome) => outcome,
            Continue((hash, key)) => {
                (self.access_shared(caller, hash, &key, mode, Wait::ASYNC)).await
            }
        }
    }

    /// The fast path: grants an access to a key that nobody else is using. Otherwise it gives the
    /// key back with its hash, for [`Self::access_shared`].
    #[inline(always)]
    fn access_alone(
        &self,
        caller: &mut Caller<K>,
        key: K,
        mode: Mode,
    ) -> ControlFlow<Result<(), Error>, (u64, K)> {
        let hash = self.table.hash(&key);
        let may = |me: &Record| match mode {
            // The key may have a stamp to follow, and stamps are not in the table.
            _ if self.core.clock.may_have_ticked_since(me.id()) => false,
            Mode::Read => {
                me.start_load(LoadToken::new(hash));
                true
            }
            Mode::Write => !self.written.in_use() && me.start_writing(),
        };
        if caller.is_running()
            && let Some(alone) = (self.table).add_alone((hash, &key), &caller.record, mode, may)
        {
            if alone == Alone::First {
                caller.footprint.keys.push((hash, key));
            }
            return Break(match mode {
                Mode::Read => caller.check_eviction(self),
                // The phase is now `Writing`, so the transaction has not expired and cannot. If it
                // is wounded, its next call finds that out.
                Mode::Write => Ok(()),
            });
        }
        Continue((hash, key))
    }

    #[inline(never)]
    fn access_blocking(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: K,
        mode: Mode,
        wait: Wait,
    ) -> Result<(), Error> {
        blocking(self.access_shared(caller, hash, &key, mode, wait))
    }

    /// The slow path: tries the access and waits, until it is granted or fails.
    async fn access_shared(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
        mode: Mode,
        wait: Wait,
    ) -> Result<(), Error> {
        caller.start_step()?;
        let mut request = Request {
            hash,
            key,
            mode,
            place: None,
            may_move_up: !(caller.record.was_latched() && caller.record.latch().edges.is_held()),
            is_first_access: caller.footprint.is_empty(),
        };
        let subject = (key as _, mode.after(Mode::Write));
        let granted = self.acquire(caller, wait, subject, |caller, progress| {
            self.latch_and_try(caller, &mut request, progress)
        });
        let outcome = granted.await;
        drop(request);
        if outcome.as_ref().is_err_and(Error::is_retryable) && mode == Mode::Write {
            caller.footprint.failed_write = Some(KeyId(hash));
        }
        caller.finish_step(self, outcome)
    }

    /// Calls [`Self::try_access`] under the key's latch. Once the [written
    /// keys](super::written_keys) are in use, a write first latches its shard of those, and keeps
    /// the key's entry there up to date.
    fn latch_and_try(
        &self,
        caller: &mut Caller<K>,
        request: &mut Request<'_, K>,
        progress: Progress,
    ) -> Result<Option<Obstacle>, Error> {
        let Request {
            hash, key, mode, ..
        } = *request;
        let unordered = self.table.with(hash, key, |entry| {
            (mode == Mode::Read || !self.written.in_use())
                .then(|| self.try_access(caller, request, progress, entry, false))
        });
        unordered.unwrap_or_else(|| {
            let mut written = self.written.latch(hash);
            let (outcome, listed, writers) = self.table.with(hash, key, |entry| {
                // Add the key before the write is granted, so that a panic cannot hide the write
                // from range reads. The tag is corrected afterwards.
                let listed = match entry.concerns_ranges() {
                    true => Some(Writers::ANYBODY),
                    false => Some(Writers::open(&caller.record)),
                };
                written.set(key, listed);
                let outcome = self.try_access(caller, request, progress, entry, true);
                (outcome, listed, entry.writers())
            });
            if writers != listed {
                written.set(key, writers);
            }
            outcome
        })
    }

    /// Grants the access, or returns its obstacle. In that case the call joins the queue, or asks
    /// for a [kept place](super::kept_place), as its [`Stage`] says. If `check_ranges` is set, a
    /// write also follows the reads of ranges around the key.
    fn try_access(
        &self,
        caller: &mut Caller<K>,
        request: &mut Request<'_, K>,
        progress: Progress,
        entry: &mut Entry,
        check_ranges: bool,
    ) -> Result<Option<Obstacle>, Error> {
        let Request {
            hash, key, mode, ..
        } = *request;
        if entry
            .holder()
            .is_some_and(|holder| caller.record.is(holder))
        {
            return Ok(None);
        }
        if (progress.holds_others_up || progress.has_priority)
            && progress.stage == Stage::Queueing
            && entry.queue().is_some()
            && mem::take(&mut request.may_move_up)
        {
            self.join_queue(caller, request, entry, progress).move_up();
        }
        let earlier = self.follow_holder_or_queue(caller, request, progress, entry)?;
        let mut obstacle = match (earlier, mode) {
            (Some(obstacle), _) => Some(obstacle),
            (None, Mode::Read) => self.grant_read(caller, request, entry).map(|()| None)?,
            (None, Mode::Write) => {
                self.try_write(caller, request, progress, entry, check_ranges)?
            }
        };
        match (&mut obstacle, progress.stage) {
            (None, _) => {
                request.place.as_ref().inspect(|place| place.leave());
                if let Some(contended) = &mut entry.contended {
                    contended.kept.leave(&caller.record);
                }
            }
            (Some(obstacle), Stage::Queueing) => {
                let place = self.join_queue(caller, request, entry, progress);
                obstacle.is_next = place.is_first();
                if obstacle.is_next && progress.has_waited {
                    place.reserve();
                }
            }
            (Some(obstacle), Stage::Spinning) => obstacle.is_next = entry.queue().is_none(),
            (Some(_), Stage::GivingUp) => keep_place(caller, hash, key, entry),
        }
        Ok(obstacle)
    }

    /// Gives the request a place in the key's queue, unless it has one. The place is at the front
    /// if the call [goes first](Progress::goes_first), or if its transaction must precede one of
    /// the waiters.
    fn join_queue<'r>(
        &self,
        caller: &mut Caller<K>,
        request: &'r mut Request<'_, K>,
        entry: &mut Entry,
        progress: Progress,
    ) -> &'r mut Place {
        let Request {
            hash, key, mode, ..
        } = *request;
        request.place.get_or_insert_with(|| {
            caller.footprint.note_wait((hash, key.clone()));
            let (me, queue) = (&caller.record, entry.queue_or_new());
            let at_front = progress.goes_first || queue.has_call_after(me);
            queue.join(me, mode, at_front)
        })
    }

    /// Returns what the access has to wait for first: the nearest conflicting call ahead of it in
    /// the queue, or else the key's holder.
    ///
    /// This also orders the access after the holder, so that a deadlock shows up as a cycle. The
    /// edge is put off while the call is only spinning.
    fn follow_holder_or_queue(
        &self,
        caller: &mut Caller<K>,
        request: &mut Request<'_, K>,
        progress: Progress,
        entry: &mut Entry,
    ) -> Result<Option<Obstacle>, Error> {
        let Request { key, mode, .. } = *request;
        let (is_queueing, has_queue) = (progress.stage == Stage::Queueing, entry.queue().is_some());
        if is_queueing && has_queue {
            self.join_queue(caller, request, entry, progress);
        }
        let (me, holder, place) = (
            &caller.record,
            entry.writer.as_ref(),
            request.place.as_ref(),
        );
        // A transaction that has touched nothing else can be on no cycle, so it needs no edge until
        // it is first in the queue. A crowd of such edges would only lengthen every search from the
        // holder.
        let can_wait_unordered = request.is_first_access
            && !progress.is_nested
            && !progress.goes_first
            && place.is_some_and(|place| is_queueing && !place.is_first());
        if let Some(holder) =
            holder.filter(|_| progress.stage != Stage::Spinning && !can_wait_unordered)
        {
            follow(&self.core, holder, me, mode.after(Mode::Write), key)?;
        }
        // A thread's first attempt may take a free key ahead of the queue, so that the key does not
        // lie idle during a context switch. A retry may not, or a cycle's victim would pass the
        // winner. Nor may a task, whose wake-up takes no context switch.
        let is_newcomer = progress.stage == Stage::Spinning
            && me.is_attempt()
            && caller.status.attempt.is_none()
            && !me.is_in_task()
            && !progress.is_nested;
        if !progress.goes_first
            && (holder.is_none() || (is_queueing && !progress.is_nested))
            && let Some(queue) = entry.queue()
            && (!is_newcomer || queue.is_reserved())
            && let Some(ahead) = queue.ahead_of(place, mode)
            && (place.is_some() || !queue.has_call_after(me))
        {
            return Ok(Some(ahead.into()));
        }
        Ok(holder.map(|holder| ObstacleKind::Write.of(holder)))
    }

    /// Grants a read of a key that has no holder: follows its committed writers, registers the
    /// reader, and starts the load.
    fn grant_read(
        &self,
        caller: &mut Caller<K>,
        request: &Request<'_, K>,
        entry: &mut Entry,
    ) -> Result<(), Error> {
        let (me, Request { hash, key, .. }) = (&caller.record, request);
        for writer in entry.writers_to_follow(me) {
            follow(&self.core, writer, me, WriteRead, key)?;
        }
        self.follow_stamps(me, (*hash, key), Mode::Read)?;
        let listed = (*hash, (*key).clone());
        if entry.readers.insert(Arc::clone(me)) {
            caller.footprint.keys.push(listed);
        }
        me.start_load(LoadToken::new(*hash));
        Ok(())
    }

    /// Grants a write to a key that has no holder, and makes the caller its holder. Returns an
    /// obstacle instead if the key is kept for another transaction, or there is a reader to wait
    /// for.
    fn try_write(
        &self,
        caller: &mut Caller<K>,
        request: &Request<'_, K>,
        progress: Progress,
        entry: &mut Entry,
        check_ranges: bool,
    ) -> Result<Option<Obstacle>, Error> {
        let (me, Request { hash, key, .. }) = (&caller.record, request);
        if !progress.goes_first
            && request.place.is_none()
            && let Some(waiter) = entry.contended.as_mut().and_then(|key| key.kept.refuse(me))
            && me.may_follow(&waiter)
        {
            return Ok(Some(ObstacleKind::KeptPlace.of(&waiter)));
        }
        if (check_ranges || entry.committed().is_some() || entry.readers.has_others(me))
            && let Some(obstacle) =
                self.follow_accesses(me, request, progress, entry, check_ranges)?
        {
            return Ok(Some(obstacle));
        }
        self.follow_stamps(me, (*hash, key), Mode::Write)?;
        let listed = (*hash, (*key).clone());
        if !me.start_writing() {
            return Err(me.eviction());
        }
        // The write replaces the transaction's own read, because whoever would have to follow the
        // read now follows the write. If there was a read, the key is in the footprint already.
        if !entry.readers.remove(me) {
            caller.footprint.keys.push(listed);
        }
        entry.writer = Some(Arc::clone(me));
        Ok(None)
    }

    /// Orders a write after the key's committed writers and its readers, including readers of
    /// ranges if `check_ranges` is set. Returns a reader to wait for: one that has priority, is
    /// still loading, or has a range read that was waiting first.
    #[cold]
    fn follow_accesses(
        &self,
        me: &Arc<Record>,
        request: &Request<'_, K>,
        progress: Progress,
        entry: &Entry,
        check_ranges: bool,
    ) -> Result<Option<Obstacle>, Error> {
        let Request { hash, key, .. } = *request;
        // A short spin for an open reader is cheaper than being retained behind it.
        let is_open =
            |reader: &&Arc<Record>| reader.phase().is_open() && !reader.precedes_by_clock(me.id());
        if progress.stage == Stage::Spinning
            && me.is_attempt()
            && let Some(reader) = entry.readers.others(me).find(is_open)
        {
            return Ok(Some(ObstacleKind::Read.of(reader)));
        }
        for writer in entry.writers_to_follow(me) {
            follow(&self.core, writer, me, WriteWrite, key)?;
        }
        let ranges = check_ranges.then(|| self.ranges.covering(key, me, Overlap::Insert));
        let of_ranges = (ranges.iter().flatten())
            .map(|read| (&read.reader, LoadToken::new(read.number), read.stage));
        let of_key = (entry.readers.others(me))
            .map(|reader| (reader, LoadToken::new(hash), ReadStage::Done));
        let (mut obstacle, mut with_priority) = (None, None);
        for (reader, token, stage) in of_key.chain(of_ranges) {
            // This range read is not granted yet, so there is no edge. Let it go first, unless this
            // transaction has to precede it.
            if stage == ReadStage::Waiting {
                if !progress.goes_first && reader.is_loading(token) && me.may_follow(reader) {
                    obstacle = Some(ObstacleKind::WaitingRange(token).of(reader));
                }
                continue;
            }
            // The load may stop short of this key, so wait for its end before adding an edge. That
            // cannot deadlock, because a load waits for nobody.
            if stage == ReadStage::Provisional {
                obstacle.get_or_insert_with(|| ObstacleKind::Load(token).of(reader));
                continue;
            }
            follow(&self.core, reader, me, ReadWrite, key)?;
            if reader.priority_over(me, progress.holds).is_some() {
                with_priority = Some(reader);
            }
            if obstacle.is_none() && reader.is_loading(token) {
                obstacle = Some(ObstacleKind::Load(token).of(reader));
            }
        }
        // Make the `HeldBack` only now, when no error can drop it. Dropping it wakes others, which
        // must not happen under the latch.
        let held = with_priority.and_then(|reader| {
            Some(ObstacleKind::Priority(reader.hold_back(me, progress.holds)?).of(reader))
        });
        Ok(held.or(obstacle))
    }
}

/// Adds a caller that is giving up on a key to its [kept place](super::kept_place), if the key has
/// a holder.
pub(super) fn keep_place<K: Key>(caller: &mut Caller<K>, hash: u64, key: &K, entry: &mut Entry) {
    let listed = (hash, key.clone());
    if let Some(holder) = entry.writer.as_ref().map(|holder| holder.id())
        && entry.contended().kept.join(&caller.record, holder)
    {
        caller.footprint.note_wait(listed);
    }
}
