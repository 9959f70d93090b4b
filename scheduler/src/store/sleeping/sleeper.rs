//! A retry helper's call as it goes to sleep, and the lines of one store or database.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use hashbrown::HashTable;

use super::line::{Line, Member};
use super::read_set::{Collect, ReadSet, collect};
use super::tripwire::Tripwire;
use crate::hasher::KeyHasher;
use crate::mvcc::{Mvcc, TableId};
use crate::retry::Engine;
use crate::tuning::SPARSE;
use crate::txn::{Protocol, Txn, is_in_closure_of};
use crate::wait::{Deadline, Sleep, Stoppable, WaitMode};
use crate::{Error, Key, Options, Value};

/// Its locks are held only to look something up, so a model checker need not see them.
pub(crate) struct Sleepers {
    hasher: KeyHasher,
    tables: Mutex<BTreeMap<TableId, Collect>>,
    lines: Mutex<HashTable<Arc<Line>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Sleepers {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            hasher: KeyHasher::new(options),
            tables: Mutex::default(),
            lines: Mutex::default(),
        }
    }

    /// Lets a write to `table` wake those who have read it.
    pub(crate) fn add_table<K: Key, V: Value>(&self, table: TableId) {
        lock(&self.tables).insert(table, collect::<K, V>);
    }

    fn reads_of(&self, txn: &mut Txn<Mvcc>) -> ReadSet {
        let mut tables = Vec::from_iter(txn.workspace().footprint.tables());
        tables.sort_unstable();
        let reads = tables.into_iter().filter_map(|table| {
            let collect = *lock(&self.tables).get(&table)?;
            collect(txn, table)
        });
        ReadSet(reads.collect())
    }

    /// A tripwire over all that `txn` has read, or `None` if some of that has changed already.
    ///
    /// The check of `txn` comes last. A write that the tripwire has missed had latched its cell
    /// before the tripwire read it, and so has given `txn` an edge by then.
    pub(crate) fn tripwire_for(
        &self,
        engine: &Engine<Mvcc>,
        txn: &mut Txn<Mvcc>,
    ) -> Result<Option<Tripwire>, Error> {
        let reads = self.reads_of(txn);
        if reads.is_empty() {
            return Err(Error::NothingToWaitFor);
        }
        let wire = Tripwire::over(engine, &reads).map(|(wire, _)| wire);
        Ok(wire.filter(|_| txn.workspace().record.has_current_reads()))
    }

    /// Joins the line of those who have read what `txn` has, and found the same. Returns `None` if
    /// some of that has changed already.
    fn join(&self, engine: &Engine<Mvcc>, txn: &Txn<Mvcc>, reads: ReadSet) -> Option<Place<'_>> {
        let hash = self.hasher.hash_one(&reads);
        let own = Tripwire::over_rows(engine, &reads)?;
        let alike = Vec::from_iter(lock(&self.lines).iter_hash(hash).cloned());
        let is_same = |line: &&Arc<Line>| {
            line.rows == own.1 && !line.of_rows.is_tripped() && line.reads == reads
        };
        let same = Vec::from_iter(alike.iter().filter(is_same));
        // This check comes last. If it passes, nothing that `txn` read has changed since, so the
        // rows that were counted and compared above are those that `txn` saw.
        if !txn.workspace().record.has_current_reads() {
            return None;
        }
        let member = same.into_iter().find_map(Line::join).or_else(|| {
            let line = Line::new(reads, hash, own);
            let member = line.join();
            lock(&self.lines).insert_unique(hash, line, |line| line.hash);
            member
        })?;
        Some(Place {
            sleepers: self,
            member,
        })
    }
}

/// A guard that takes its member out of the line, and the line off the list once it is empty.
struct Place<'s> {
    sleepers: &'s Sleepers,
    member: Member,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if self.member.leave() {
            let (mut lines, own) = (lock(&self.sleepers.lines), &self.member.line);
            if let Ok(listed) = lines.find_entry(own.hash, |line| Arc::ptr_eq(line, own)) {
                listed.remove();
            }
            if lines.len() * SPARSE < lines.capacity() {
                lines.shrink_to_fit(|line| line.hash);
            }
        }
    }
}

/// What one call of a retry helper keeps from one sleep to the next.
pub(crate) struct Sleeper<'s> {
    engine: &'s Engine<Mvcc>,
    sleepers: &'s Sleepers,
    /// Boxed, so that a call that never sleeps has only one word to set and to drop.
    last: Option<Box<LastSleep<'s>>>,
}

struct LastSleep<'s> {
    ended_at: Instant,
    /// The rest of the line waits until this is dropped, to see what the next attempt has left.
    _place: Option<Place<'s>>,
}

impl<'s> Sleeper<'s> {
    #[inline(always)]
    pub(crate) fn new(engine: &'s Engine<Mvcc>, sleepers: &'s Sleepers) -> Self {
        let last = None;
        Self {
            engine,
            sleepers,
            last,
        }
    }

    /// Ends `txn`, which has called `retry`, and sleeps until something that it read has changed or
    /// its deadline has come. `source` is what commits need, if that can stop.
    pub(crate) async fn sleep(
        &mut self,
        txn: &mut Txn<Mvcc>,
        source: Option<&dyn Stoppable>,
        mode: WaitMode,
    ) -> Result<(), Error> {
        let wakes_at = txn.workspace().status.wakes_at;
        if is_in_closure_of(self.engine.core().id) {
            return Err(Error::Nested);
        }
        // The body gets one attempt that begins after the deadline, in which to notice the time.
        if (self.last.as_ref().zip(wakes_at)).is_some_and(|(last, at)| last.ended_at >= at) {
            return Err(Error::DeadlinePassed);
        }
        let reads = self.sleepers.reads_of(txn);
        if reads.is_empty() && wakes_at.is_none() {
            return Err(Error::NothingToWaitFor);
        }
        let place = self.sleepers.join(self.engine, txn, reads);
        txn.parts().1.status.waits += 1;
        txn.end();
        self.last = None;
        if let Some(place) = &place {
            let sleep = Sleep {
                waiter: self.engine.protocol().timer().waiter(mode),
                deadline: wakes_at.map_or(Deadline::Never, Deadline::At),
                source,
            };
            place.member.wait(self.engine, sleep).await?;
        }
        self.last = Some(Box::new(LastSleep {
            ended_at: Instant::now(),
            _place: place.filter(|place| place.member.is_called()),
        }));
        Ok(())
    }
}
