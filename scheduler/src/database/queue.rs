//! The commits that are on their way to the sink.
//!
//! A commit joins the queue, and so takes its number, while its keys are latched. Whatever has
//! queued is written as one batch. A lone committer writes its batch itself, which saves it two
//! context switches. The queue's own thread writes all others.
//!
//! A [barrier](super::CommitSink::needs_barriers) is a commit with no record. So those who wait
//! together share one call of the sink, with each other and with any real commits.

#[cfg(all(test, any(sgt_loom, sgt_shuttle)))]
mod modelled_tests;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod modelled_tests {
    #[test]
    #[ignore = "the models need a model checker: run `.ci/model quick`"]
    fn need_a_model_checker() {
        panic!("run `.ci/model quick`");
    }
}

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem};

use crossbeam_utils::CachePadded;

use super::pending::{Item, PendingWrites};
use super::sink::{AnyRecord, AnySink};
use crate::mvcc::{CommitNumber, ShownWrite};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::thread::{self, JoinHandle, ThreadId};
use crate::sync::{OnceLock, yield_now};
use crate::tuning::RETURN_WAIT;
use crate::wait::{Event, Latch, LatchGuard, Stoppable, WaitMode, blocking};
use crate::{Error, Options, SinkError, Stats};

/// A commit, as it joins the queue.
pub(super) struct Encoded {
    pub(super) record: AnyRecord,
    /// The memory that the record takes.
    pub(super) bytes: usize,
    /// What the commit writes, from [`CommitQueue::items_of`].
    pub(super) items: Vec<Item>,
}

/// Dropping it writes what is left, and drops the sink.
pub(super) struct CommitQueue {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    sink: Box<dyn AnySink>,
    acknowledges_early: bool,
    needs_barriers: bool,
    most_bytes: usize,
    /// The last number that was taken. A key's latch comes between that and any read of the
    /// commit's writes.
    issued: CachePadded<AtomicU64>,
    /// The last number that the sink has written.
    safe: CachePadded<AtomicU64>,
    /// It stays empty under early acknowledgement, where no reader waits.
    pending: PendingWrites,
    failure: OnceLock<SinkError>,
    /// Notified once `failure` is set.
    stopped: Event,
    state: Latch<State>,
    /// Only the queue's thread waits for this, so it may be notified under a key's latch.
    has_work: Event,
}

#[derive(Default)]
struct State {
    queued: Batch,
    writing: Option<Writing>,
    /// Whether the queue's thread is to write `queued`.
    is_wanted: bool,
    is_closed: bool,
    /// Why no more commits may come, while those that are on their way are written.
    refusal: Option<SinkError>,
    returns: Option<Returns>,
    /// The last number that was no barrier's.
    last_commit: CommitNumber,
    batches: u64,
    sync_time: Duration,
}

#[derive(Default)]
struct Batch {
    records: Vec<AnyRecord>,
    bytes: usize,
    items: Vec<Vec<Item>>,
    /// Each batch has its own, so that its end wakes only those who can go on.
    written: Arc<Event>,
}

struct Writing {
    last: CommitNumber,
    bytes: usize,
    written: Arc<Event>,
    by: ThreadId,
}

/// Those whom a batch has woken are often about to commit again. If the next batch began without
/// them, they would miss every other one. So it waits for them, for a small part of a write's time.
#[derive(Clone, Copy)]
struct Returns {
    /// The last commit, if each of them makes another.
    last: CommitNumber,
    deadline: Instant,
}

impl Returns {
    fn are_awaited(self, issued: CommitNumber) -> bool {
        issued < self.last && Instant::now() < self.deadline
    }
}

impl State {
    fn is_in_sink(&self) -> bool {
        (self.writing.as_ref()).is_some_and(|writing| writing.by == thread::current().id())
    }

    fn has_work(&self) -> bool {
        self.writing.is_none() && (self.is_wanted || self.is_closed)
    }
}

impl CommitQueue {
    pub(super) fn start(sink: Box<dyn AnySink>, options: &Options) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            needs_barriers: sink.needs_barriers(),
            sink,
            acknowledges_early: options.acknowledge_early,
            most_bytes: options.commit_queue_bytes,
            issued: CachePadded::default(),
            safe: CachePadded::default(),
            pending: PendingWrites::new(options),
            failure: OnceLock::new(),
            stopped: Event::default(),
            state: Latch::default(),
            has_work: Event::default(),
        });
        let (own, builder) = (Arc::clone(&shared), thread::Builder::new());
        let thread = Some(
            builder
                .name("sgt-sink".to_owned())
                .spawn(move || own.run())?,
        );
        Ok(Self { shared, thread })
    }

    pub(super) fn sink(&self) -> &dyn AnySink {
        &*self.shared.sink
    }

    #[inline]
    pub(super) fn issued(&self) -> CommitNumber {
        self.shared.issued()
    }

    pub(super) fn last_commit(&self) -> CommitNumber {
        self.shared.state.lock().last_commit
    }

    #[inline]
    pub(super) fn pending(&self) -> &PendingWrites {
        &self.shared.pending
    }

    /// What readers of these `writes` have to wait for. This runs the keys' own code.
    pub(super) fn items_of(&self, writes: &[ShownWrite<'_>]) -> Vec<Item> {
        let mut items = Vec::new();
        if !self.shared.acknowledges_early {
            self.shared.pending.list_items(writes, &mut items);
        }
        items
    }

    /// The commit that a reader of `item` has to wait for, if any. Call it after the read.
    pub(super) fn last_unsafe_write(&self, item: Item) -> Option<CommitNumber> {
        let shared = &*self.shared;
        match shared.acknowledges_early || shared.issued().0 <= shared.safe.load(Acquire) {
            true => None,
            false => shared.pending.last_write(item),
        }
    }

    /// Fills in the counters of the sink.
    pub(super) fn add_stats(&self, stats: &mut Stats) {
        let state = self.shared.state.lock();
        let in_sink = state.writing.as_ref().map_or(0, |writing| writing.bytes);
        stats.queued_bytes = state.queued.bytes.saturating_add(in_sink);
        (stats.batches, stats.sync_time) = (state.batches, state.sync_time);
        stats.is_stopped = self.shared.failure.get().is_some();
    }

    /// Refuses later commits for this `cause`, and waits until the others are safe.
    pub(super) async fn stop(&self, cause: SinkError, mode: WaitMode) -> Result<(), Error> {
        let shared = &*self.shared;
        (shared.state.lock().refusal).get_or_insert_with(|| cause.clone());
        // A commit that has found room may still join. Each committer can do that once.
        loop {
            self.wait_until_safe(self.issued(), mode).await?;
            let no_push = shared.state.lock();
            if shared.issued().0 == shared.safe.load(Relaxed) {
                shared.failure.get_or_init(|| cause);
                drop(no_push);
                drop(shared.stopped.notify());
                return Ok(());
            }
        }
    }

    /// If the queue is full, waits for one write. Each write empties the queue, so the limit is
    /// passed by at most a record or two for each committer, and none can be passed over.
    /// Returns how long it waited.
    pub(super) async fn wait_for_room(&self, mode: WaitMode) -> Result<Duration, Error> {
        let awaited = {
            let state = self.shared.state.lock();
            self.shared.check_open(&state)?;
            if state.queued.bytes <= self.shared.most_bytes {
                return Ok(Duration::ZERO);
            }
            (state.writing.as_ref()).map_or(self.issued(), |writing| writing.last)
        };
        let began = Instant::now();
        (self.wait_until_safe(awaited, mode).await).map(|()| began.elapsed())
    }

    /// Call it at the commit point, before any of the writes can be read.
    pub(super) fn push(&self, commit: Encoded) -> CommitNumber {
        let shared = &*self.shared;
        let mut state = shared.state.lock();
        let number = CommitNumber(shared.issued().0 + 1);
        shared.pending.add(&commit.items, number);
        shared.issued.store(number.0, Relaxed);
        state.last_commit = number;
        state.queued.records.push(commit.record);
        state.queued.items.push(commit.items);
        state.queued.bytes = state.queued.bytes.saturating_add(commit.bytes);
        if shared.acknowledges_early && !state.is_wanted {
            shared.request_write(state);
        }
        number
    }

    /// What to wait for in place of `number`, if one has read and has no commit of one's own to
    /// wait for. That is a new barrier, if the sink needs them.
    #[inline]
    pub(super) fn with_barrier(&self, number: CommitNumber) -> Result<CommitNumber, Error> {
        match self.shared.needs_barriers {
            true => self.push_barrier(),
            false => Ok(number),
        }
    }

    fn push_barrier(&self) -> Result<CommitNumber, Error> {
        let shared = &*self.shared;
        let state = shared.state.lock();
        shared.check_open(&state)?;
        let number = CommitNumber(shared.issued().0 + 1);
        shared.issued.store(number.0, Relaxed);
        Ok(number)
    }

    /// Waits until a transaction that only read, from the commits up to `number`, may end.
    pub(super) async fn acknowledge_reads(
        &self,
        number: CommitNumber,
        mode: WaitMode,
    ) -> Result<(), Error> {
        match self.shared.acknowledges_early {
            true => Ok(()),
            false => self.wait_until_safe(self.with_barrier(number)?, mode).await,
        }
    }

    /// Whether [`Self::acknowledge_reads`] may have anything to wait for.
    pub(super) fn may_delay_reads(&self, number: CommitNumber) -> bool {
        !self.shared.acknowledges_early
            && (self.shared.needs_barriers || number != CommitNumber::default())
    }

    pub(super) fn acknowledges_early(&self) -> bool {
        self.shared.acknowledges_early
    }

    /// The error of a commit that is known not to be written.
    pub(super) fn check(&self, number: CommitNumber) -> Result<(), Error> {
        self.shared.outcome(number).unwrap_or(Ok(()))
    }

    pub(super) async fn wait_until_safe(
        &self,
        number: CommitNumber,
        mode: WaitMode,
    ) -> Result<(), Error> {
        loop {
            if let Some(outcome) = self.shared.outcome(number) {
                return outcome;
            }
            if let Some((last, written)) = self.arrange_write(number, mode)? {
                let has_outcome = || self.shared.outcome(last).is_some();
                mode.until(&written, has_outcome).await;
            }
        }
    }

    /// Sees to it that commit `number` is written. Returns a commit to wait for, if any, and its
    /// batch's event.
    fn arrange_write(
        &self,
        number: CommitNumber,
        mode: WaitMode,
    ) -> Result<Option<(CommitNumber, Arc<Event>)>, Error> {
        let shared = &*self.shared;
        let state = shared.state.lock();
        let is_alone = || {
            let awaits_returns = |returns: Returns| returns.are_awaited(shared.issued());
            !state.is_wanted && !state.returns.is_some_and(awaits_returns)
        };
        Ok(match &state.writing {
            _ if shared.outcome(number).is_some() => None,
            _ if state.is_in_sink() => return Err(Error::Nested),
            // The queue's thread cannot leave the next batch to itself.
            Some(writing)
                if number <= writing.last || (mode == WaitMode::Thread && self.is_own_thread()) =>
            {
                Some((writing.last, Arc::clone(&writing.written)))
            }
            None if mode == WaitMode::Thread && (is_alone() || self.is_own_thread()) => {
                shared.write_queued(state);
                None
            }
            _ => {
                let written = Arc::clone(&state.queued.written);
                shared.request_write(state);
                Some((number, written))
            }
        })
    }

    /// A waker that the thread calls may run any code, and so drop the database.
    fn is_own_thread(&self) -> bool {
        (self.thread.as_ref()).is_some_and(|own| own.thread().id() == thread::current().id())
    }
}

impl Stoppable for CommitQueue {
    fn stopped(&self) -> &Event {
        &self.shared.stopped
    }

    fn check_running(&self) -> Result<(), Error> {
        (self.shared.failure.get()).map_or(Ok(()), |cause| Err(Error::Stopped(cause.clone())))
    }
}

impl Drop for CommitQueue {
    fn drop(&mut self) {
        self.shared.state.lock().is_closed = true;
        drop(self.shared.has_work.notify());
        if !self.is_own_thread() {
            drop(self.thread.take().map(JoinHandle::join));
        }
    }
}

impl Shared {
    #[inline]
    fn issued(&self) -> CommitNumber {
        CommitNumber(self.issued.load(Relaxed))
    }

    /// Fails if this thread may add nothing to the queue.
    fn check_open(&self, state: &State) -> Result<(), Error> {
        match self.failure.get().or(state.refusal.as_ref()) {
            Some(cause) => Err(Error::Stopped(cause.clone())),
            None if state.is_in_sink() => Err(Error::Nested),
            None => Ok(()),
        }
    }

    fn outcome(&self, number: CommitNumber) -> Option<Result<(), Error>> {
        // First, so that a commit from before the failure is seen to be safe.
        let failure = self.failure.get();
        match number.0 <= self.safe.load(Acquire) {
            true => Some(Ok(())),
            false => failure.map(|failure| Err(Error::Stopped(failure.clone()))),
        }
    }

    fn request_write(&self, mut state: LatchGuard<'_, State>) {
        state.is_wanted = true;
        self.pass_on(state);
    }

    /// Unlatches, and wakes the queue's thread if it has work.
    fn pass_on(&self, state: LatchGuard<'_, State>) {
        if state.has_work() {
            drop(state);
            drop(self.has_work.notify());
        }
    }

    /// Nobody else may be writing.
    fn write_queued(&self, mut state: LatchGuard<'_, State>) {
        let (batch, last) = (mem::take(&mut state.queued), self.issued());
        let (records, written) = (batch.records, batch.written);
        state.is_wanted = false;
        state.writing = Some(Writing {
            last,
            bytes: batch.bytes,
            written: Arc::clone(&written),
            by: thread::current().id(),
        });
        drop(state);
        let (start, commits) = (Instant::now(), last.0 - self.safe.load(Relaxed));
        let write = || match self.failure.get() {
            Some(earlier) => Err(earlier.clone()),
            None if commits == 0 => Ok(()),
            None => self.sink.write(records),
        };
        let outcome = panic::catch_unwind(AssertUnwindSafe(write));
        let outcome = outcome.unwrap_or_else(|_| Err(SinkError::new("the sink panicked")));
        let time = start.elapsed();
        if outcome.is_ok() {
            (batch.items.iter()).for_each(|items| self.pending.remove(items, last));
        }
        let (mut state, has_failed) = (self.state.lock(), outcome.is_err());
        match outcome {
            Ok(()) => {
                self.safe.store(last.0, Release);
                state.batches += u64::from(commits > 0);
                state.sync_time += time;
                state.returns = (!self.acknowledges_early).then(|| Returns {
                    last: CommitNumber(self.issued().0 + commits),
                    deadline: start + time + RETURN_WAIT.min(time / 2),
                });
            }
            Err(failure) => _ = self.failure.get_or_init(|| failure),
        }
        state.writing = None;
        self.pass_on(state);
        drop(written.notify());
        if has_failed {
            drop(self.stopped.notify());
        }
    }

    fn run(&self) {
        loop {
            let has_work = || self.state.lock().has_work();
            blocking(WaitMode::Thread.until(&self.has_work, has_work));
            let returns = self.state.lock().returns;
            while returns.is_some_and(|returns| returns.are_awaited(self.issued())) {
                yield_now();
            }
            let state = self.state.lock();
            if state.has_work() {
                let is_last = state.is_closed;
                // A waker's panic has been reported by the panic hook, and later commits still need
                // this thread.
                let _ = panic::catch_unwind(AssertUnwindSafe(|| self.write_queued(state)));
                if is_last {
                    return;
                }
            }
        }
    }
}
