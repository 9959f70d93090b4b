//! The commits of one table that its subscribers have yet to read.
//!
//! All subscribers share one log, so a commit costs the same however many there are. A commit is
//! added while its rows are latched, so it comes after every commit that it read or overwrote.

use std::collections::{BTreeMap, VecDeque};
use std::mem::{self, ManuallyDrop};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::index::Weigher;
use super::key_cell::Rows;
use super::lookup::Borrowed;
use super::rows_txn::RowsOf;
use crate::buffers::drop_each;
use crate::mvcc::{
    CommitNumber, Follower, Mvcc, Publication, Publications, Replacement, TableState,
};
use crate::precedence::Kind;
use crate::retry::Engine;
use crate::wait::{Event, Latch, Sleep};
use crate::{Error, Key, Value};

/// One commit's changes to the table.
pub(crate) struct LoggedCommit<K, V> {
    pub(crate) changes: Vec<(K, Option<V>)>,
}

/// Drops one change at a time, because a second panic while unwinding from the first would end the
/// process. After a panic the rest are leaked.
impl<K, V> Drop for LoggedCommit<K, V> {
    fn drop(&mut self) {
        let mut changes = ManuallyDrop::new(mem::take(&mut self.changes));
        drop_each(&mut changes);
        drop(ManuallyDrop::into_inner(changes));
    }
}

/// A commit in the log.
pub(crate) struct Entry<K, V> {
    /// Its place in the log, from 1.
    pub(crate) number: u64,
    pub(crate) in_sink: CommitNumber,
    pub(crate) commit: Arc<LoggedCommit<K, V>>,
    bytes: usize,
}

pub(crate) struct FeedLog<K: Key, V: Value> {
    name: Arc<str>,
    /// Weak, because the table has the log among its followers.
    table: Weak<TableState<Rows<K, V>>>,
    weigher: Arc<Weigher<K, V>>,
    most_bytes: usize,
    /// How many subscriptions there are. The log follows the table while there is one.
    subscriptions: Mutex<usize>,
    state: Latch<State<K, V>>,
    /// Notified as each commit that was prepared for the log ends.
    changed: Event,
}

struct State<K, V> {
    entries: VecDeque<Entry<K, V>>,
    /// The number that the next commit gets.
    end: u64,
    bytes: usize,
    /// How many subscriptions will read each number next.
    positions: BTreeMap<u64, usize>,
    /// The numbers of the commits that have yet to tick. A snapshot that is opened now may not see
    /// them, so a new subscription begins with them.
    unfinished: Vec<u64>,
    /// How many commits have been prepared and have not ended, published or not.
    in_flight: usize,
}

/// Entries that have left the log, to be dropped with no latch held.
type Garbage<K, V> = Vec<Entry<K, V>>;

impl<K, V> State<K, V> {
    fn start(&self) -> u64 {
        self.end - self.entries.len() as u64
    }

    fn hold(&mut self, number: u64) {
        *self.positions.entry(number).or_default() += 1;
    }

    fn let_go(&mut self, number: u64) {
        if let Some(count) = self.positions.get_mut(&number) {
            *count -= 1;
            (*count == 0).then(|| self.positions.remove(&number));
        }
    }

    /// Takes out the entries that nobody will read, and the oldest beyond `most_bytes`. A
    /// subscription that has lost an entry holds back no others.
    fn trim(&mut self, most_bytes: usize) -> Garbage<K, V> {
        let mut garbage = Garbage::new();
        while let Some(oldest) = self.entries.front() {
            let is_wanted = self.positions.contains_key(&oldest.number)
                || self.unfinished.contains(&oldest.number);
            if is_wanted && (self.bytes <= most_bytes || self.entries.len() == 1) {
                break;
            }
            self.bytes -= oldest.bytes;
            garbage.extend(self.entries.pop_front());
        }
        if self.entries.len() < self.entries.capacity() / 8 {
            self.entries.shrink_to(2 * self.entries.len().max(8));
        }
        garbage
    }
}

impl<K: Key, V: Value> FeedLog<K, V> {
    pub(crate) fn new(
        name: Arc<str>,
        table: &Arc<TableState<Rows<K, V>>>,
        weigher: Arc<Weigher<K, V>>,
        most_bytes: usize,
    ) -> Self {
        let state = State {
            entries: VecDeque::new(),
            end: 1,
            bytes: 0,
            positions: BTreeMap::new(),
            unfinished: Vec::new(),
            in_flight: 0,
        };
        Self {
            name,
            table: Arc::downgrade(table),
            weigher,
            most_bytes,
            subscriptions: Mutex::new(0),
            state: Latch::new(state),
            changed: Event::default(),
        }
    }

    /// Subscribes from now on. Under strict serializability, a transaction that begins later sees
    /// every commit that the subscription lacks.
    pub(crate) fn subscribe(self: &Arc<Self>, engine: &Engine<Mvcc>) -> Subscription<K, V> {
        // Declared before `count`, because after a panic its drop takes that lock.
        let subscription;
        let mut count = self
            .subscriptions
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let newly_followed = self.table.upgrade().filter(|_| *count == 0);
        (newly_followed.iter()).for_each(|table| table.followers.add(Arc::clone(self) as _));
        let mut state = self.state.lock();
        if *count == 0 {
            // The log has missed the commits since these. Replaying one could undo a later write.
            state.unfinished.clear();
        }
        let next = state.unfinished.iter().copied().min().unwrap_or(state.end);
        state.hold(next);
        drop(state);
        *count += 1;
        let log = Arc::clone(self);
        subscription = Subscription { log, next };
        (newly_followed.iter()).for_each(|table| follow_missed_commits(engine, table));
        subscription
    }
}

/// Makes every later transaction see the commits that were under way as the log began to follow
/// `table`, and so may be missing from it.
///
/// Latching a cell waits until such a commit has installed its write. But if it is retained, later
/// transactions follow it only once the clock has ticked. So a transaction reads the write, which
/// retains it too, and its own commit ticks.
fn follow_missed_commits<K: Key, V: Value>(engine: &Engine<Mvcc>, table: &TableState<Rows<K, V>>) {
    for cell in table.index.cells() {
        if !cell.chain.lock().has_one_version() && engine.core().keeps_real_time() {
            let mut txn = engine.begin(Kind::Bare);
            let read = txn.read(
                RowsOf::<K, V>::new(table.id),
                Borrowed(&cell.name.key),
                |_| (),
            );
            // It reads one key, so it is on no cycle. It can only expire, after a later write of
            // that key has been retained and has ticked, which serves as well.
            let _ = read.and_then(|()| txn.commit());
        }
    }
}

/// One commit on its way into the log.
struct Pending<K: Key, V: Value> {
    log: Arc<FeedLog<K, V>>,
    commit: Arc<LoggedCommit<K, V>>,
    bytes: usize,
    number: Option<u64>,
}

impl<K: Key, V: Value> Follower<Rows<K, V>> for FeedLog<K, V> {
    fn prepare(self: Arc<Self>, writes: &[Replacement<'_, Rows<K, V>>], out: &mut Publications) {
        let mut bytes = size_of::<(Entry<K, V>, LoggedCommit<K, V>)>();
        let mut changes = Changes(Vec::with_capacity(writes.len()), out);
        for write in writes {
            let (old, new) = (write.old_row(), write.new_row());
            if let Some((key, _)) = new.or(old) {
                let owned = self
                    .weigher
                    .get()
                    .zip(new)
                    .map_or(0, |(weigh, row)| weigh(row.0, row.1));
                bytes = bytes
                    .saturating_add(owned)
                    .saturating_add(size_of::<(K, Option<V>)>());
                changes
                    .0
                    .push((key.clone(), new.map(|(_, value)| value.clone())));
            }
        }
        if !changes.0.is_empty() {
            self.state.lock().in_flight += 1;
            changes.1.push(Box::new(Pending {
                bytes: bytes.min(self.most_bytes / 2).max(1),
                log: self,
                commit: Arc::new(LoggedCommit {
                    changes: mem::take(&mut changes.0),
                }),
                number: None,
            }));
        }
    }
}

/// A guard for the changes that have been cloned so far. After a panic it hands them to the
/// commit, which drops them once it holds no latch.
struct Changes<'p, K: Key, V: Value>(Vec<(K, Option<V>)>, &'p mut Publications);

impl<K: Key, V: Value> Drop for Changes<'_, K, V> {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            let changes = mem::take(&mut self.0);
            self.1.push(Box::new(LoggedCommit { changes }));
        }
    }
}

impl<K: Key, V: Value> Publication for LoggedCommit<K, V> {
    fn publish(&mut self, _: CommitNumber) {
        unreachable!("the commit has panicked");
    }
}

impl<K: Key, V: Value> Publication for Pending<K, V> {
    fn publish(&mut self, in_sink: CommitNumber) {
        let mut state = self.log.state.lock();
        let number = *self.number.insert(state.end);
        state.end += 1;
        state.bytes = state.bytes.saturating_add(self.bytes);
        state.unfinished.push(number);
        state.entries.push_back(Entry {
            number,
            in_sink,
            commit: Arc::clone(&self.commit),
            bytes: self.bytes,
        });
    }
}

impl<K: Key, V: Value> Drop for Pending<K, V> {
    fn drop(&mut self) {
        let mut state = self.log.state.lock();
        state.in_flight -= 1;
        state
            .unfinished
            .retain(|&number| Some(number) != self.number);
        let _garbage = state.trim(self.log.most_bytes);
        drop(state);
        drop(self.log.changed.notify());
    }
}

/// One subscriber's position in the log.
pub(crate) struct Subscription<K: Key, V: Value> {
    pub(crate) log: Arc<FeedLog<K, V>>,
    /// The number of the commit that it reads next.
    pub(crate) next: u64,
}

impl<K: Key, V: Value> Subscription<K, V> {
    /// The next commit, if there is one yet. The subscription stays where it is.
    pub(crate) fn peek(&self) -> Result<Option<Entry<K, V>>, Error> {
        let state = self.log.state.lock();
        let index = self
            .next
            .checked_sub(state.start())
            .ok_or_else(|| Error::Lagged {
                table: Arc::clone(&self.log.name),
            })?;
        Ok(state.entries.get(index as usize).map(|entry| Entry {
            commit: Arc::clone(&entry.commit),
            ..*entry
        }))
    }

    /// Moves past the commit that [`Self::peek`] has returned.
    pub(crate) fn advance(&mut self) {
        let next = self.next + 1;
        self.move_to(|_| next);
    }

    /// Moves to the end of the log.
    pub(crate) fn skip_all(&mut self) {
        self.move_to(|state| state.end);
    }

    fn move_to(&mut self, next: impl FnOnce(&State<K, V>) -> u64) {
        let mut state = self.log.state.lock();
        state.let_go(self.next);
        self.next = next(&state);
        state.hold(self.next);
        let _garbage = state.trim(self.log.most_bytes);
        drop(state);
    }

    /// The number that the table's next commit will get.
    pub(crate) fn end(&self) -> u64 {
        self.log.state.lock().end
    }

    /// Waits until there is a next commit. Returns false at the deadline.
    pub(crate) async fn wait(&self, sleep: Sleep<'_>) -> Result<bool, Error> {
        let (log, has_next) = (&*self.log, || self.end() > self.next);
        let stopped = match sleep.until(&log.changed, has_next).await {
            Err(stopped) => stopped,
            outcome => return outcome,
        };
        // A commit that the sink has made safe may not have reached the log yet.
        let source = None;
        let is_drained = || has_next() || log.state.lock().in_flight == 0;
        Sleep { source, ..sleep }
            .until(&log.changed, is_drained)
            .await?;
        has_next().then_some(true).ok_or(stopped)
    }

    /// The newest version of each row, with no regard to transactions. Applying the commits that
    /// are in the log afterwards makes it the state after the last of them.
    pub(crate) fn copy_rows(&self) -> BTreeMap<K, V> {
        let Some(table) = self.log.table.upgrade() else {
            return BTreeMap::new();
        };
        let rows = table.index.cells().filter_map(|cell| {
            let chain = cell.chain.lock();
            let row = chain.newest();
            Some((row.key(&cell.name.key).clone(), row.value()?.clone()))
        });
        rows.collect()
    }
}

impl<K: Key, V: Value> Drop for Subscription<K, V> {
    fn drop(&mut self) {
        let log = &self.log;
        let mut count = log
            .subscriptions
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        *count -= 1;
        if *count == 0
            && let Some(table) = log.table.upgrade()
        {
            table.followers.remove(log);
        }
        drop(count);
        let mut state = log.state.lock();
        state.let_go(self.next);
        let _garbage = state.trim(log.most_bytes);
        drop(state);
    }
}
