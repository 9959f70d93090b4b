//! The commit queue and its thread under a model checker. A lost wake-up shows as a deadlock, and
//! an acknowledgement that is not ordered after its write as a data race in the [`Log`].

mod executors;
#[allow(
    dead_code,
    unused_imports,
    clippy::duplicate_mod,
    reason = "these tests need only a part of it, as do those of `wait`"
)]
#[path = "../../../../tests/model/explore.rs"]
mod explore;
mod log;

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use super::{CommitQueue, Encoded};
use crate::mvcc::CommitNumber;
use crate::wait::WaitMode::{self, Task, Thread};
use crate::{Database, Error, Options, SinkError};

use executors::{block_on, run_in_waker};
use explore::{explore, thread};
use log::{Fault, Log, Record, Sink};

/// What every record counts against `Options::commit_queue_bytes`.
const RECORD_BYTES: usize = 1;

/// A handle to a queue, which calls it as a database does. Dropping the last one drops the queue.
#[derive(Clone)]
struct Client {
    queue: Arc<CommitQueue>,
    log: Arc<Log>,
    acknowledges_early: bool,
}

/// A commit that joined the queue.
#[derive(Clone, Copy, Debug)]
struct Commit {
    record: Record,
    number: CommitNumber,
    is_acknowledged: bool,
}

impl Client {
    fn start(options: Options, fault: Fault) -> Self {
        let log = Log::new(fault);
        let queue = CommitQueue::start(Box::new(Sink(Arc::clone(&log))), &options);
        Self {
            queue: Arc::new(queue.unwrap()),
            log,
            acknowledges_early: options.acknowledge_early,
        }
    }

    fn push(&self, record: Record) -> CommitNumber {
        self.queue.push(Encoded {
            record: Box::new(record),
            bytes: RECORD_BYTES,
            items: Vec::new(),
        })
    }

    /// Returns `None` if the queue had stopped before the record could join it.
    async fn commit(&self, record: Record, mode: WaitMode) -> Option<Commit> {
        unless_stopped(self.queue.wait_for_room(mode).await.map(drop))?;
        let number = self.push(record);
        let outcome = match self.queue.acknowledges_early() {
            true => Ok(()),
            false => self.queue.wait_until_safe(number, mode).await,
        };
        let outcome = outcome.and_then(|()| self.queue.check(number));
        let commit = Commit {
            record,
            number,
            is_acknowledged: unless_stopped(outcome).is_some(),
        };
        if commit.is_acknowledged && !self.acknowledges_early {
            self.assert_written(commit);
        }
        Some(commit)
    }

    /// Commits each record in turn.
    fn commit_all(&self, records: &[u8], mode: WaitMode) -> Vec<Commit> {
        let commit = |&record| block_on(self.commit(Record(record), mode));
        records.iter().filter_map(commit).collect()
    }

    fn flush(&self, mode: WaitMode) -> Option<()> {
        let flushed = self.queue.wait_until_safe(self.queue.issued(), mode);
        unless_stopped(block_on(flushed))
    }

    fn assert_written(&self, commit: Commit) {
        let written = self.log.at(commit.number.0 as usize);
        assert_eq!(written, Some(commit.record), "acknowledged too soon");
    }

    /// Runs `here` on this thread and `there` on another, and returns the commits of both.
    fn race(
        &self,
        here: impl FnOnce(&Self) -> Vec<Commit>,
        there: impl FnOnce(&Self) -> Vec<Commit> + Send + 'static,
    ) -> Vec<Commit> {
        let client = self.clone();
        let other = thread::spawn(move || there(&client));
        let mut commits = here(self);
        commits.extend(other.join().unwrap());
        commits
    }

    /// Drops the queue, and returns all that the sink got.
    fn close(self) -> Vec<Record> {
        drop(self.queue);
        self.log.finish()
    }
}

fn unless_stopped(outcome: Result<(), Error>) -> Option<()> {
    assert!(matches!(outcome, Ok(()) | Err(Error::Stopped(_))));
    outcome.ok()
}

/// The records of the acknowledged `commits`, in the order of their numbers.
fn acknowledged(mut commits: Vec<Commit>) -> Vec<Record> {
    commits.retain(|commit| commit.is_acknowledged);
    commits.sort_by_key(|commit| commit.number);
    commits.iter().map(|commit| commit.record).collect()
}

fn early() -> Options {
    Options::new().acknowledge_early(true)
}

/// The sink must get exactly the commits that were acknowledged, in order. Only `fault` may stop
/// any.
fn two_committers(fault: Fault, here: (WaitMode, &'static [u8]), there: (WaitMode, &'static [u8])) {
    explore(move || {
        let client = Client::start(Options::new(), fault);
        let commits = client.race(
            |client| client.commit_all(here.1, here.0),
            move |client| client.commit_all(there.1, there.0),
        );
        let written = client.close();
        assert_eq!(written, acknowledged(commits));
        let is_whole = written.len() == here.1.len() + there.1.len();
        assert!(is_whole || fault != Fault::None);
    });
}

#[test]
fn two_threads_commit() {
    two_committers(Fault::None, (Thread, &[1]), (Thread, &[2]));
}

#[test]
fn a_thread_and_a_task_commit() {
    two_committers(Fault::None, (Thread, &[1]), (Task, &[2]));
}

#[test]
fn two_tasks_commit() {
    two_committers(Fault::None, (Task, &[1]), (Task, &[2]));
}

#[test]
fn a_thread_comes_back_while_another_waits() {
    two_committers(Fault::None, (Thread, &[1, 2]), (Thread, &[3]));
}

#[test]
fn nothing_follows_a_failed_write() {
    two_committers(Fault::ErrorIn(1), (Thread, &[1]), (Task, &[2]));
}

#[test]
fn nothing_follows_a_write_that_panics() {
    two_committers(Fault::PanicIn(1), (Thread, &[1]), (Thread, &[2]));
}

#[test]
fn a_second_write_fails_among_committers() {
    two_committers(Fault::ErrorIn(2), (Thread, &[1]), (Thread, &[2, 3]));
}

/// The waiter takes no latch before its first look, so it may see the failure and a stale count of
/// safe commits.
#[test]
fn a_commit_from_before_a_failure_is_acknowledged() {
    explore(|| {
        let client = Client::start(Options::new(), Fault::ErrorIn(2));
        let first = client.push(Record(1));
        let wait_for_first = move |client: &Client| {
            assert_eq!(
                block_on(client.queue.wait_until_safe(first, Thread)),
                Ok(())
            );
            Vec::new()
        };
        client.race(|client| client.commit_all(&[2, 3], Thread), wait_for_first);
        assert_eq!(client.close()[0], Record(1));
    });
}

#[test]
fn a_dropped_task_holds_nobody_up_and_its_commit_is_written() {
    explore(|| {
        let client = Client::start(Options::new(), Fault::None);
        let poll_once = |client: &Client| {
            let commit = pin!(client.commit(Record(1), Task));
            let _ = commit.poll(&mut Context::from_waker(Waker::noop()));
            Vec::new()
        };
        let commits = client.race(poll_once, |client| client.commit_all(&[2], Thread));
        assert_eq!(acknowledged(commits), [Record(2)]);
        let mut written = client.close();
        written.sort();
        assert_eq!(written, [Record(1), Record(2)]);
    });
}

#[test]
fn the_drop_writes_a_commit_that_nobody_waited_for() {
    explore(|| {
        let client = Client::start(Options::new(), Fault::None);
        client.commit_all(&[1], Task);
        client.push(Record(2));
        let log = Arc::clone(&client.log);
        drop(client);
        assert_eq!(log.at(2), Some(Record(2)), "the drop did not wait");
        assert_eq!(log.finish(), [Record(1), Record(2)]);
    });
}

/// The task goes on inside its waker, so the queue's own thread makes a blocking commit and may
/// drop the queue.
#[test]
fn the_queues_thread_commits_and_drops_the_queue_in_a_waker() {
    explore(|| {
        let client = Client::start(Options::new(), Fault::None);
        let own = client.clone();
        run_in_waker(async move {
            own.commit(Log::AWAITED, Task).await;
            own.commit(Record(1), Thread).await;
        });
        // Waiting here costs no preemption, which leaves enough to put this thread's write in the
        // waker's way.
        client.log.awaited_is_written.wait();
        let commits = client.commit_all(&[2], Thread);
        assert_eq!(acknowledged(commits), [Record(2)]);
        let mut written = client.close();
        written.sort();
        assert_eq!(written, [Record(1), Record(2), Log::AWAITED]);
    });
}

#[test]
fn early_commits_are_written_with_no_flush() {
    explore(|| {
        let client = Client::start(early(), Fault::None);
        let commits = client.commit_all(&[1, Log::AWAITED.0], Thread);
        client.log.awaited_is_written.wait();
        assert_eq!(client.close(), acknowledged(commits));
    });
}

#[test]
fn a_flush_waits_for_early_commits_and_the_drop_for_the_rest() {
    for mode in [Thread, Task] {
        explore(move || {
            let client = Client::start(early(), Fault::None);
            let commit_and_flush = |client: &Client| {
                let commits = client.commit_all(&[1], mode);
                client.flush(mode).unwrap();
                client.assert_written(commits[0]);
                commits
            };
            let commits = client.race(commit_and_flush, |client| client.commit_all(&[2], Thread));
            let written = client.close();
            assert_eq!((written.len(), written), (2, acknowledged(commits)));
        });
    }
}

#[test]
fn a_flush_reports_the_loss_of_an_early_commit() {
    explore(|| {
        let client = Client::start(early(), Fault::ErrorIn(2));
        client.commit_all(&[1, 2], Thread);
        let is_flushed = client.flush(Thread).is_some();
        // Both are written only if they shared the first write.
        let expected = if is_flushed { &[1, 2][..] } else { &[1] };
        let written = Vec::from_iter(client.close().iter().map(|record| record.0));
        assert_eq!(written, expected);
    });
}

/// One record fills the queue. A committer that has waited for a write adds its own without another
/// look.
#[test]
fn a_full_queue_holds_a_committer_until_a_write_ends() {
    for mode in [Thread, Task] {
        explore(move || {
            let client = Client::start(early().commit_queue_bytes(0), Fault::None);
            let log = Arc::clone(&client.log);
            client.commit_all(&[1, 2, 3, 4], mode);
            assert_eq!(client.close(), [1, 2, 3, 4].map(Record));
            assert!(log.largest_batch() <= 2);
        });
    }
}

#[test]
fn a_failure_frees_those_who_wait_for_room() {
    explore(|| {
        let client = Client::start(early().commit_queue_bytes(0), Fault::ErrorIn(1));
        client.race(
            |client| client.commit_all(&[1, 2], Thread),
            |client| client.commit_all(&[3], Task),
        );
        assert_eq!(client.flush(Thread), None);
        assert_eq!(client.close(), []);
    });
}

/// Runs a whole database, because only a key's latch orders a commit's number before a read of its
/// write.
#[test]
fn a_read_returns_only_what_the_sink_has() {
    explore(|| {
        let log = Log::new(Fault::None);
        let db = Database::with_sink(Options::new(), Sink(Arc::clone(&log))).unwrap();
        let table = db.table::<Record, ()>("records").unwrap();
        let own = (db.clone(), table.clone());
        let writer = thread::spawn(move || own.0.put(&own.1, Record(1), ()).unwrap());
        if db.get(&table, &Record(1)).unwrap().is_some() {
            assert_eq!(log.at(1), Some(Record(1)), "acknowledged too soon");
        }
        writer.join().unwrap();
        drop(db);
        assert_eq!(log.finish(), [Record(1)]);
    });
}

/// The scan finds the row or not. If it does, the table's last write must have been listed by then.
#[test]
fn a_scan_returns_only_what_the_sink_has() {
    explore(|| {
        let log = Log::new(Fault::None);
        let options = Options::new().ordered_index(true);
        let db = Database::with_sink(options, Sink(Arc::clone(&log))).unwrap();
        let table = db.table::<Record, ()>("records").unwrap();
        let own = (db.clone(), table.clone());
        let writer = thread::spawn(move || own.0.put(&own.1, Record(1), ()).unwrap());
        if db.run_read_only(|txn| table.first(txn)).unwrap().is_some() {
            assert_eq!(log.at(1), Some(Record(1)), "acknowledged too soon");
        }
        writer.join().unwrap();
    });
}

#[test]
fn a_stop_returns_only_once_every_early_commit_that_succeeds_is_written() {
    explore(|| {
        let client = Client::start(early(), Fault::None);
        let stop = |client: &Client| {
            block_on(client.queue.stop(SinkError::new("closed"), Thread)).unwrap();
            Vec::new()
        };
        let commits = client.race(stop, |client| client.commit_all(&[1], Thread));
        assert_eq!(client.close(), acknowledged(commits));
    });
}
