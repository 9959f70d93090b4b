//! Granting reads and writes: which edges each adds, and who is in its way.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::{mem, thread};

use super::entry::{Entry, Mode};
use super::key_table::Alone;
use super::keys::{Caller, Keys};
use super::queue::{Ticket, token};
use super::waiting::{Obstacle, Progress, Reason, Stage, Wait};
use super::written_keys::Writers;
use crate::EdgeKind::{ReadWrite, WriteRead, WriteWrite};
use crate::precedence::{Phase, Record};
use crate::wait::blocking;
use crate::{Error, Key, ranges};

/// A call's access to one key.
struct Request<'k, K> {
    hash: u64,
    key: &'k K,
    mode: Mode,
    /// Its place in the key's queue.
    ticket: Option<Ticket>,
    /// The caller, if it has queued a write. Its load is finished when this is dropped, as a read's
    /// is by the transaction.
    queued_write: Option<Arc<Record>>,
    /// It tries once. Each try may leave soft edges, and a cycle through them makes the call try again.
    has_tried_to_move: bool,
}

/// Lets the next in the queue go on, however the call ends.
impl<K> Drop for Request<'_, K> {
    fn drop(&mut self) {
        if let Some(writer) = &self.queued_write {
            writer.finish_load();
        }
    }
}

/// Takes a call out of its key's queue if it fails or is cancelled.
struct Call<'c, K: Key> {
    keys: &'c Keys<K>,
    caller: &'c mut Caller<K>,
    request: Request<'c, K>,
}

impl<K: Key> Drop for Call<'_, K> {
    fn drop(&mut self) {
        let Request {
            hash, key, mode, ..
        } = self.request;
        // The key's own code might panic again, so a panic leaves this to the transaction's end.
        if let Some(ticket) = self.request.ticket
            && !thread::panicking()
        {
            let me = &self.caller.record;
            (self.keys.table).with(hash, key, |entry| {
                entry.contended().queue.leave(me, mode, ticket)
            });
            self.caller.footprint.tickets -= 1;
        }
    }
}

impl<K: Key> Keys<K> {
    /// Grants an access. After a read the caller is loading, and must call `finish_load`.
    #[inline(always)]
    pub(super) fn access(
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
    pub(super) async fn access_async(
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

    /// Grants an access to a key that nobody else has touched, or gives the key back with its hash.
    #[inline(always)]
    fn access_alone(
        &self,
        caller: &mut Caller<K>,
        key: K,
        mode: Mode,
    ) -> ControlFlow<Result<(), Error>, (u64, K)> {
        let hash = self.table.hash(&key);
        let may = |me: &Record| match mode {
            _ if self.core.clock.may_have_ticked_since(me.id()) => false,
            Mode::Read => {
                me.start_load(token(hash, mode));
                true
            }
            Mode::Write => !self.written.in_use() && me.pin(),
        };
        if caller.is_running()
            && let Some(alone) = (self.table).add_alone((hash, &key), &mut caller.record, mode, may)
        {
            if alone == Alone::First {
                caller.footprint.keys.push((hash, key));
            }
            return Break(match mode {
                Mode::Read => caller.check_eviction(self),
                // It is pinned, so it has not expired. Any wound is found by its next call.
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

    async fn access_shared(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
        mode: Mode,
        wait: Wait,
    ) -> Result<(), Error> {
        caller.start_step()?;
        let request = Request {
            hash,
            key,
            mode,
            ticket: None,
            queued_write: None,
            has_tried_to_move: false,
        };
        let mut call = Call {
            keys: self,
            caller,
            request,
        };
        let subject = (key as _, mode.after(Mode::Write));
        let granted = self.acquire(call.caller, wait, subject, |caller, progress| {
            self.latch_and_try(caller, &mut call.request, progress)
        });
        let outcome = granted.await;
        drop(call);
        caller.finish_step(self, outcome)
    }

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
                // Listed before it is granted, so that a panic cannot hide a write from range reads.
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

    /// Grants the access, or returns its obstacle. Past the spinning stage, it also keeps its place.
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
        if progress.holds_others_up
            && progress.stage == Stage::Queueing
            && entry.has_queue()
            && !mem::replace(&mut request.has_tried_to_move, true)
        {
            // Now, so that it follows only those that it stays behind.
            let ticket = join_queue(caller, request, entry, progress);
            entry
                .contended()
                .queue
                .move_up(mode, ticket, |waiter, theirs| {
                    (self.core).link_softly(&caller.record, waiter, theirs.after(mode), key)
                });
        }
        let earlier = self.follow_holder_and_queue(&caller.record, request, progress, entry)?;
        let obstacle = match (earlier, mode) {
            (Some(obstacle), _) => Some(obstacle),
            (None, Mode::Read) => self.grant_read(caller, request, entry).map(|()| None)?,
            (None, Mode::Write) => {
                self.try_write(caller, request, progress, entry, check_ranges)?
            }
        };
        let me = &mut caller.record;
        match (&obstacle, progress.stage) {
            (None, _) => {
                if let Some(contended) = &mut entry.contended {
                    contended.kept.leave(me);
                    if let Some(ticket) = request.ticket.take() {
                        contended.queue.leave(me, mode, ticket);
                        caller.footprint.tickets -= 1;
                    }
                }
            }
            (Some(_), Stage::Queueing) => _ = join_queue(caller, request, entry, progress),
            (Some(_), Stage::GivingUp) => keep_place(caller, hash, key, entry),
            _ => {}
        }
        Ok(obstacle)
    }

    /// Orders the access after the key's uncommitted writer and the calls that were waiting first,
    /// and returns the nearest of them. It passes a waiter that it must precede.
    fn follow_holder_and_queue(
        &self,
        me: &Arc<Record>,
        request: &Request<'_, K>,
        progress: Progress,
        entry: &Entry,
    ) -> Result<Option<Obstacle>, Error> {
        let Request {
            hash,
            key,
            mode,
            ticket,
            ..
        } = *request;
        let holder = entry.writer.as_ref();
        if let Some(holder) = holder.filter(|_| progress.stage != Stage::Spinning) {
            self.core.follow(holder, me, mode.after(Mode::Write), key)?;
        }
        if let Some(contended) = &entry.contended
            && !progress.goes_first
            && (holder.is_none() || (progress.stage == Stage::Queueing && !progress.is_nested))
            && let Some((ahead, token)) =
                contended
                    .queue
                    .ahead_of(ticket, mode, hash, |ahead, theirs| {
                        self.core.link_softly(ahead, me, mode.after(theirs), key)
                    })
        {
            return Ok(Some(Reason::Queue(token).of(&ahead)));
        }
        Ok(holder.map(|holder| Reason::Write.of(holder)))
    }

    fn grant_read(
        &self,
        caller: &mut Caller<K>,
        request: &Request<'_, K>,
        entry: &mut Entry,
    ) -> Result<(), Error> {
        let (me, Request { hash, key, .. }) = (&mut caller.record, request);
        if let Some(writer) = entry.committed() {
            self.core.follow(writer, me, WriteRead, key)?;
        }
        self.follow_stamps(me, (*hash, key), Mode::Read)?;
        let listed = (*hash, (*key).clone());
        if entry.readers.insert(me) {
            caller.footprint.keys.push(listed);
        }
        // A queued read is loading already, and starting again would lose its watchers.
        if request.ticket.is_none() {
            me.start_load(token(*hash, Mode::Read));
        }
        Ok(())
    }

    fn try_write(
        &self,
        caller: &mut Caller<K>,
        request: &Request<'_, K>,
        progress: Progress,
        entry: &mut Entry,
        check_ranges: bool,
    ) -> Result<Option<Obstacle>, Error> {
        let (me, Request { hash, key, .. }) = (&mut caller.record, request);
        if !progress.goes_first
            && request.ticket.is_none()
            && let Some(waiter) = self.kept_for(me, key, entry)
        {
            return Ok(Some(Reason::KeptPlace.of(&waiter)));
        }
        if (check_ranges || entry.committed().is_some() || entry.readers.has_others(me))
            && let Some(obstacle) =
                self.follow_accesses(me, request, progress, entry, check_ranges)?
        {
            return Ok(Some(obstacle));
        }
        self.follow_stamps(me, (*hash, key), Mode::Write)?;
        let listed = (*hash, (*key).clone());
        if !me.pin() {
            return Err(self.core.eviction_of(me));
        }
        // Whoever has to follow the read now follows the write.
        if !entry.readers.remove(me) {
            caller.footprint.keys.push(listed);
        }
        entry.writer = Some(me.clone_ref());
        Ok(None)
    }

    /// The waiter for which a free key is kept.
    ///
    /// A writer that holds no key cannot be part of a deadlock, so it is refused without an edge. One
    /// that holds a key follows the waiter by a soft edge.
    fn kept_for(&self, me: &Arc<Record>, key: &K, entry: &mut Entry) -> Option<Arc<Record>> {
        let waiter = entry.contended.as_mut()?.kept.refuse(me)?;
        (me.phase() != Phase::Pinned || self.core.link_softly(&waiter, me, WriteWrite, key))
            .then_some(waiter)
    }

    /// Orders a write after every earlier access, and returns a reader that it has to wait for.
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
        // A short wait for an open reader is cheaper than being retained behind it.
        if progress.stage == Stage::Spinning
            && me.is_attempt()
            && let Some(reader) = entry
                .readers
                .others(me)
                .find(|reader| reader.phase().is_open() && !reader.precedes_by_clock(me.id()))
        {
            return Ok(Some(Reason::Read.of(reader)));
        }
        if let Some(writer) = entry.committed() {
            self.core.follow(writer, me, WriteWrite, key)?;
        }
        let ranges = check_ranges.then(|| self.ranges.covering(key, me));
        let of_ranges =
            (ranges.iter().flatten()).map(|read| (&read.reader, read.token, read.stage));
        let of_key = (entry.readers.others(me))
            .map(|reader| (reader, token(hash, Mode::Read), ranges::Stage::Done));
        let (mut obstacle, mut protected) = (None, None);
        for (reader, token, stage) in of_key.chain(of_ranges) {
            if stage == ranges::Stage::Waiting {
                if !progress.goes_first
                    && reader.is_loading(token)
                    && self.core.link_softly(reader, me, ReadWrite, key)
                {
                    obstacle = Some(Reason::Queue(token).of(reader));
                }
                continue;
            }
            // The load may stop short of this key, so the edge waits for its end. A load waits for nobody.
            if stage == ranges::Stage::Provisional {
                obstacle.get_or_insert_with(|| Reason::Load(token).of(reader));
                continue;
            }
            self.core.follow(reader, me, ReadWrite, key)?;
            if reader.protection_from(me).is_some() {
                protected = Some(reader);
            }
            if obstacle.is_none() && reader.is_loading(token) {
                obstacle = Some(Reason::Load(token).of(reader));
            }
        }
        // Only now, because dropping it wakes others, which must not happen under the latch.
        let held =
            protected.and_then(|reader| Some(Reason::Priority(reader.hold_back(me)?).of(reader)));
        Ok(held.or(obstacle))
    }
}

/// Gives the request a place in the key's queue, unless it has one.
fn join_queue<'r, K: Key>(
    caller: &mut Caller<K>,
    request: &'r mut Request<'_, K>,
    entry: &mut Entry,
    progress: Progress,
) -> &'r mut Ticket {
    let Request {
        hash, key, mode, ..
    } = *request;
    let me = &caller.record;
    request.ticket.get_or_insert_with(|| {
        caller.footprint.note_wait((hash, key.clone()));
        caller.footprint.tickets += 1;
        request.queued_write = (mode == Mode::Write).then(|| Arc::clone(me));
        me.start_load(token(hash, mode));
        entry.contended().queue.join(me, mode, progress.goes_first)
    })
}

/// Notes that the caller has been refused a key, if that is because of its uncommitted writer.
pub(super) fn keep_place<K: Key>(caller: &mut Caller<K>, hash: u64, key: &K, entry: &mut Entry) {
    let listed = (hash, key.clone());
    if let Some(holder) = entry.writer.as_ref().map(|holder| holder.id())
        && entry.contended().kept.join(&caller.record, holder)
    {
        caller.footprint.note_wait(listed);
    }
}
