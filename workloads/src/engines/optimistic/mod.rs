//! The optimistic rivals. Both read without writing shared memory, buffer their writes, and
//! validate at commit; they differ in what a row's word means, and so in how they validate.

mod silo;
mod tictoc;

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicI64, AtomicU64, fence};

use crossbeam_utils::Backoff;

pub(super) use silo::Silo;
pub(super) use tictoc::TicToc;

use super::stepwise::{Lifecycle, Retrying, Steppable, Stepper};
use crate::engine::{Attempt, Change, Engine, Key, Session, Table, Txn, Value};

/// The bit of a row's word that a committing writer holds.
const LOCKED: u64 = 1 << 63;

/// A row, with its protocol's word in the same cache line.
#[repr(align(64))]
struct Row {
    word: AtomicU64,
    value: AtomicI64,
}

impl Row {
    /// An unlocked word, and the value that goes with it.
    #[inline]
    fn snapshot(&self) -> (u64, Value) {
        let backoff = Backoff::new();
        loop {
            let word = self.word.load(Acquire);
            let value = self.value.load(Relaxed);
            // Pairs with the store in `install`: a newer value shows as a locked or newer word.
            fence(Acquire);
            if word & LOCKED == 0 && self.word.load(Relaxed) == word {
                return (word, value);
            }
            backoff.snooze();
        }
    }

    /// Locking and validating are `SeqCst`, so that of two transactions that each lock what the
    /// other read, at least one sees the other's lock.
    #[inline]
    fn try_lock(&self) -> bool {
        let word = self.word.load(Relaxed) & !LOCKED;
        (self
            .word
            .compare_exchange(word, word | LOCKED, SeqCst, Relaxed))
        .is_ok()
    }

    fn unlock(&self) {
        self.word.store(self.word.load(Relaxed) & !LOCKED, Release);
    }

    /// Writes a locked row, and unlocks it with its new word.
    #[inline]
    fn install(&self, value: Value, word: u64) {
        self.value.store(value, Release);
        self.word.store(word, Release);
    }
}

struct Read<'a> {
    row: &'a Row,
    word: u64,
}

/// A read-modify-write. Its read is validated through `word`, so it has no entry in `reads`.
struct Write<'a> {
    key: Key,
    row: &'a Row,
    word: u64,
    value: Value,
}

/// What a transaction has read, and will write.
#[derive(Default)]
pub(super) struct ReadWriteSet<'a> {
    reads: Vec<Read<'a>>,
    writes: Vec<Write<'a>>,
    /// Bit `key % 64` is set for each key in `writes`, so most lookups need not search them.
    written: u64,
}

impl ReadWriteSet<'_> {
    #[inline]
    fn position(&self, key: Key) -> Option<usize> {
        if self.written & 1 << (key % 64) == 0 {
            return None;
        }
        self.writes.iter().position(|write| write.key == key)
    }

    fn writes_to(&self, row: &Row) -> bool {
        self.writes.iter().any(|write| std::ptr::eq(write.row, row))
    }

    /// Ends a commit whose rows are locked: installs the writes under `word`, or else unlocks.
    #[inline]
    fn finish(&self, word: Attempt<u64>) -> Attempt<()> {
        for write in &self.writes {
            match word {
                Ok(word) => write.row.install(write.value, word),
                Err(_) => write.row.unlock(),
            }
        }
        word.map(drop)
    }
}

pub(super) trait Protocol: Sync {
    /// Locks, validates and installs. It leaves no row locked.
    fn commit(set: &mut ReadWriteSet<'_>) -> Attempt<()>;
}

pub(super) struct Optimistic<P> {
    rows: Box<[Row]>,
    protocol: PhantomData<P>,
}

impl<P: Protocol> Optimistic<P> {
    pub(super) fn new(table: Table) -> Self {
        let row = |(_, value): (Key, Value)| Row {
            word: AtomicU64::new(0),
            value: value.into(),
        };
        Self {
            rows: table.entries().map(row).collect(),
            protocol: PhantomData,
        }
    }

    fn transaction(&self) -> Buffered<'_, P> {
        Buffered {
            rows: &self.rows,
            set: ReadWriteSet::default(),
            protocol: PhantomData,
        }
    }
}

impl<P: Protocol> Engine for Optimistic<P> {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(Retrying(self.transaction()))
    }
}

impl<P: Protocol> Steppable for Optimistic<P> {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(self.transaction())
    }
}

struct Buffered<'a, P> {
    rows: &'a [Row],
    set: ReadWriteSet<'a>,
    protocol: PhantomData<P>,
}

impl<P> Buffered<'_, P> {
    fn clear(&mut self) {
        self.set.reads.clear();
        self.set.writes.clear();
        self.set.written = 0;
    }
}

impl<P> Txn for Buffered<'_, P> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        if let Some(index) = self.set.position(key) {
            return Ok(self.set.writes[index].value);
        }
        let row = &self.rows[key as usize];
        let (word, value) = row.snapshot();
        self.set.reads.push(Read { row, word });
        Ok(value)
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        if let Some(index) = self.set.position(key) {
            let value = &mut self.set.writes[index].value;
            return Ok(std::mem::replace(value, change.apply(*value)));
        }
        let row = &self.rows[key as usize];
        let (word, old) = row.snapshot();
        self.set.written |= 1 << (key % 64);
        self.set.writes.push(Write {
            key,
            row,
            word,
            value: change.apply(old),
        });
        Ok(old)
    }
}

impl<P: Protocol> Lifecycle for Buffered<'_, P> {
    fn commit(&mut self) -> Attempt<()> {
        P::commit(&mut self.set)?;
        self.clear();
        Ok(())
    }

    fn abort(&mut self) {
        self.clear();
    }
}
