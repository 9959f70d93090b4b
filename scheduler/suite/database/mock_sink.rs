//! A sink whose writes a test answers, by a closure or one at a time through a gate.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

use futures::FutureExt;
use sgt_scheduler::database::{Change, CommitSink, NewTable};
use sgt_scheduler::{Database, Options, Table};

use crate::support::tables::Failure;

type Commit = Vec<(u32, Option<i64>)>;

pub(super) const RECORD_BYTES: usize = 1000;

/// Refuses negative values, and a table called `missing`.
struct Calling {
    write: Box<dyn Fn(Vec<Commit>) -> Result<(), Failure> + Send + Sync>,
    needs_barriers: bool,
}

impl CommitSink for Calling {
    type Record = Commit;

    fn load(&self, mut table: NewTable<'_>) -> Result<(), Failure> {
        table.rows::<u32, i64>().ok_or("other types")?.push((0, 0));
        if table.name() == "missing" {
            Err("no such table".into())
        } else {
            Ok(())
        }
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<Commit, Failure> {
        let rows = changes.iter().map(|change| change.row().unwrap());
        let mut commit = Commit::from_iter(rows.map(|(&key, value)| (key, value.copied())));
        commit.sort();
        if commit.iter().any(|row| row.1.unwrap_or(0) < 0) {
            Err("negative".into())
        } else {
            Ok(commit)
        }
    }

    fn size(_: &Commit) -> usize {
        RECORD_BYTES
    }

    fn needs_barriers(&self) -> bool {
        self.needs_barriers
    }

    fn write(&self, commits: Vec<Commit>) -> Result<(), Failure> {
        (self.write)(commits)
    }
}

pub(super) fn open(
    options: Options,
    write: impl Fn(Vec<Commit>) -> Result<(), Failure> + Send + Sync + 'static,
) -> (Database, Table<u32, i64>) {
    let (write, needs_barriers) = (Box::new(write), false);
    open_with(
        options,
        Calling {
            write,
            needs_barriers,
        },
    )
}

fn open_with(options: Options, sink: Calling) -> (Database, Table<u32, i64>) {
    let db = Database::with_sink(options, sink).unwrap();
    let table = db.table("rows").unwrap();
    (db, table)
}

/// The test's side of a sink whose writes wait for a reply.
pub(crate) struct Gate {
    pub(super) batches: Receiver<Vec<Commit>>,
    pub(crate) replies: Sender<Result<(), &'static str>>,
}

impl Gate {
    pub(crate) fn pass(&self) {
        self.replies.send(Ok(())).unwrap();
    }

    pub(crate) fn batch(&self) -> Vec<Commit> {
        self.batches.recv().unwrap()
    }
}

/// The gate is last, so that a failing test drops it before the database waits for it.
pub(crate) fn gated(options: Options) -> (Database, Table<u32, i64>, Gate) {
    gated_as(options, false)
}

pub(super) fn gated_with_barriers() -> (Database, Table<u32, i64>, Gate) {
    gated_as(Options::new(), true)
}

fn gated_as(options: Options, needs_barriers: bool) -> (Database, Table<u32, i64>, Gate) {
    let ((send_batch, batches), (replies, reply)) = (channel(), channel::<Result<(), &str>>());
    let reply = Mutex::new(reply);
    let write = Box::new(move |commits| {
        send_batch.send(commits)?;
        Ok(reply.lock().unwrap().recv()??)
    });
    let (db, table) = open_with(
        options,
        Calling {
            write,
            needs_barriers,
        },
    );
    (db, table, Gate { batches, replies })
}

/// Polls a call once, and fails unless it waits.
#[track_caller]
pub(crate) fn waiting<T>(call: impl Future<Output = T>) -> impl Future<Output = T> {
    let mut call = Box::pin(call);
    assert!((&mut call).now_or_never().is_none(), "it did not wait");
    call
}
