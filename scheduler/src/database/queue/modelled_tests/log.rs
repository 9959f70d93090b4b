//! A sink that keeps its records in plain memory, and checks how it is called.

use std::error::Error as StdError;
use std::panic;
use std::sync::{Arc, PoisonError};

#[cfg(not(sgt_loom))]
use std::cell::Cell;

#[cfg(sgt_loom)]
use crate::sync::checker::cell::Cell;

use crate::database::{Change, CommitSink};
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{Condvar, Mutex};

type Failure = Box<dyn StdError + Send + Sync>;

/// The most commits that one test makes.
const SLOTS: usize = 4;

/// Names one commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Record(pub(super) u8);

/// What goes wrong in one call of `write`. Calls are counted from 1.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Fault {
    #[default]
    None,
    ErrorIn(usize),
    PanicIn(usize),
}

/// Memory that orders nothing, so loom reports any two accesses that the queue fails to order.
/// The real mutex only makes it `Sync`: loom does not see it.
#[derive(Default)]
struct Plain<T: Copy + Default>(std::sync::Mutex<Cell<T>>);

impl<T: Copy + Default> Plain<T> {
    fn get(&self) -> T {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get()
    }

    fn set(&self, value: T) {
        (self.0.lock().unwrap_or_else(PoisonError::into_inner)).set(value);
    }
}

/// Lets a test wait for the sink without asking the queue.
#[derive(Default)]
pub(super) struct Signal(Mutex<bool>, Condvar);

impl Signal {
    fn raise(&self) {
        *self.0.lock() = true;
        self.1.notify_all();
    }

    pub(super) fn wait(&self) {
        let mut is_raised = self.0.lock();
        while !*is_raised {
            self.1.wait(&mut is_raised);
        }
    }
}

#[derive(Default)]
pub(super) struct Log {
    fault: Fault,
    slots: [Plain<Option<Record>>; SLOTS],
    filled: Plain<usize>,
    calls: Plain<usize>,
    largest_batch: Plain<usize>,
    /// The calls of `write` that have not ended. As an atomic, it also lets the checker switch threads inside one.
    open_calls: AtomicUsize,
    /// Raised when [`Log::AWAITED`] is written.
    pub(super) awaited_is_written: Signal,
    sink_is_dropped: Signal,
}

impl Log {
    pub(super) const AWAITED: Record = Record(u8::MAX);

    pub(super) fn new(fault: Fault) -> Arc<Self> {
        Arc::new(Self {
            fault,
            ..Self::default()
        })
    }

    /// The record that arrived at `position`, from 1. Under loom this fails if its write does not happen before the call.
    pub(super) fn at(&self, position: usize) -> Option<Record> {
        self.slots[position - 1].get()
    }

    pub(super) fn largest_batch(&self) -> usize {
        self.largest_batch.get()
    }

    /// Waits until the queue has dropped the sink, and returns all that was written.
    pub(super) fn finish(&self) -> Vec<Record> {
        self.sink_is_dropped.wait();
        // The queue catches a panic in `write`, so an assertion that failed there shows only as an open call.
        assert_eq!(
            self.open_calls.load(Relaxed),
            0,
            "a check in `write` failed"
        );
        if let Fault::ErrorIn(call) | Fault::PanicIn(call) = self.fault {
            assert!(self.calls.get() <= call, "a write followed the failed one");
        }
        self.slots.iter().map_while(Plain::get).collect()
    }

    fn append(&self, records: &[Record]) {
        let filled = self.filled.get();
        for (slot, &record) in self.slots[filled..][..records.len()].iter().zip(records) {
            slot.set(Some(record));
        }
        self.filled.set(filled + records.len());
        self.largest_batch
            .set(self.largest_batch.get().max(records.len()));
        if records.contains(&Self::AWAITED) {
            self.awaited_is_written.raise();
        }
    }
}

pub(super) struct Sink(pub(super) Arc<Log>);

impl CommitSink for Sink {
    type Record = Record;

    /// A commit writes one row, whose key is its record.
    fn encode(&self, changes: &[Change<'_>]) -> Result<Record, Failure> {
        Ok(*changes[0].row::<Record, ()>().ok_or("another table")?.0)
    }

    fn size(_: &Record) -> usize {
        0
    }

    fn write(&self, records: Vec<Record>) -> Result<(), Failure> {
        let log = &*self.0;
        assert_eq!(log.open_calls.fetch_add(1, Relaxed), 0, "writes overlap");
        assert!(!records.is_empty());
        let call = log.calls.get() + 1;
        log.calls.set(call);
        let fails = log.fault == Fault::ErrorIn(call);
        let panics = log.fault == Fault::PanicIn(call);
        if !fails && !panics {
            log.append(&records);
        }
        log.open_calls.fetch_sub(1, Relaxed);
        if panics {
            // Unlike `panic!`, this prints nothing in each of thousands of executions.
            panic::resume_unwind(Box::new(()));
        }
        if fails { Err("full".into()) } else { Ok(()) }
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.0.sink_is_dropped.raise();
    }
}
