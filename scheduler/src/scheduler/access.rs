//! Granting reads and writes: which edges each adds, and whom it waits for.

use std::sync::Arc;

use super::entry::{Entry, Mode};
use super::key_table::KeyTable;
use super::written_keys::WrittenKeys;
use crate::EdgeKind::{ReadWrite, WriteRead, WriteWrite};
use crate::precedence::{Core, Deadline, LoadToken, Phase, Record, RecordHandle};
use crate::ranges::{Covered, RangeRead, Ranges, Span};
use crate::txn::{FrontEnd, Workspace};
use crate::{Error, Key, Options, txn};

/// The scheduler's state.
pub(crate) struct Keys<K: Key> {
    pub(super) core: Core,
    table: KeyTable<K>,
    written: WrittenKeys<K>,
    ranges: Ranges<K>,
}

pub(crate) struct Footprint<K> {
    /// Each key with its hash.
    keys: Vec<(u64, K)>,
    ranges: Vec<Arc<RangeRead<K>>>,
}

impl<K> Default for Footprint<K> {
    fn default() -> Self {
        Self {
            keys: Vec::new(),
            ranges: Vec::new(),
        }
    }
}

/// What one try at an access came to.
enum Grant {
    Granted,
    /// This transaction has an uncommitted write in the way.
    AfterWriter(Arc<Record>),
    /// This transaction is loading the key right now.
    AfterLoad(Arc<Record>, LoadToken),
}

impl Grant {
    fn for_held_key(holder: &Arc<Record>, caller: &Record) -> Self {
        match caller.is(holder) {
            true => Self::Granted,
            false => Self::AfterWriter(Arc::clone(holder)),
        }
    }
}

type Caller<K> = Workspace<Keys<K>>;

impl<K: Key> Keys<K> {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            core: Core::new(options),
            table: KeyTable::new(),
            written: WrittenKeys::new(),
            ranges: Ranges::new(),
        }
    }

    pub(super) fn tracked_keys(&self) -> usize {
        let mut count = 0;
        self.table.for_each(|_, _| count += 1);
        count
    }

    /// Grants an access. After a read the caller is loading, and must call `finish_load`.
    #[inline(always)]
    pub(super) fn access(
        &self,
        caller: &mut Caller<K>,
        key: K,
        mode: Mode,
        deadline: Deadline,
    ) -> Result<(), Error> {
        let hash = self.table.hash(&key);
        let may = |me: &Record| match mode {
            Mode::Read => {
                me.start_load(LoadToken::new(hash));
                true
            }
            Mode::Write => !self.written.in_use() && me.pin(),
        };
        if caller.is_running()
            && (self.table).add_alone((hash, &key), &mut caller.record, mode, may)
        {
            caller.footprint.keys.push((hash, key));
            return match mode {
                Mode::Read => caller.check_expiry(self),
                // It is pinned, so it has not expired.
                Mode::Write => Ok(()),
            };
        }
        self.access_shared(caller, hash, key, mode, deadline)
    }

    #[inline(never)]
    fn access_shared(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: K,
        mode: Mode,
        deadline: Deadline,
    ) -> Result<(), Error> {
        caller.step(self, |caller| match mode {
            Mode::Read => self.read_shared(caller, hash, &key, deadline),
            Mode::Write => self.write_shared(caller, hash, &key, deadline),
        })
    }

    fn read_shared(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
        deadline: Deadline,
    ) -> Result<(), Error> {
        let attempt = |caller: &mut Caller<K>| {
            self.table.with(hash, key, |entry| {
                let me = &mut caller.record;
                if let Some(holder) = entry.holder() {
                    return Ok(Grant::for_held_key(holder, me));
                }
                if let Some(writer) = &entry.committed {
                    self.core.follow(writer, me, WriteRead, key)?;
                }
                let listed = (hash, key.clone());
                if entry.readers.insert(me) {
                    caller.footprint.keys.push(listed);
                }
                me.start_load(LoadToken::new(hash));
                Ok(Grant::Granted)
            })
        };
        self.acquire(caller, deadline, attempt, |holder, me| {
            self.core.follow(holder, me, WriteRead, key)
        })
    }

    fn write_shared(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
        deadline: Deadline,
    ) -> Result<(), Error> {
        let attempt = |caller: &mut Caller<K>| {
            let unordered = self.table.with(hash, key, |entry| {
                (!self.written.in_use()).then(|| self.try_write(caller, hash, key, entry, false))
            });
            unordered.unwrap_or_else(|| self.try_ordered_write(caller, hash, key))
        };
        self.acquire(caller, deadline, attempt, |holder, me| {
            self.core.follow(holder, me, WriteWrite, key)
        })
    }

    #[inline(never)]
    fn try_ordered_write(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
    ) -> Result<Grant, Error> {
        let mut written = self.written.latch(hash);
        // Listed before it is granted, so that a panic cannot hide a write from range reads.
        written.insert(key.clone());
        let (grant, has_writer) = self.table.with(hash, key, |entry| {
            (
                self.try_write(caller, hash, key, entry, true),
                entry.has_writer(),
            )
        });
        if !has_writer {
            written.remove(key);
        }
        grant
    }

    #[inline]
    fn try_write(
        &self,
        caller: &mut Caller<K>,
        hash: u64,
        key: &K,
        entry: &mut Entry,
        check_ranges: bool,
    ) -> Result<Grant, Error> {
        let me = &mut caller.record;
        if let Some(holder) = entry.holder() {
            return Ok(Grant::for_held_key(holder, me));
        }
        if (check_ranges || entry.committed.is_some() || entry.readers.has_others(me))
            && let Some(load) = self.follow_accesses(me, hash, key, entry, check_ranges)?
        {
            return Ok(load);
        }
        let listed = (hash, key.clone());
        if !me.pin() {
            return Err(self.core.expiry_of(me));
        }
        // Whoever has to follow the read now follows the write.
        if !entry.readers.remove(me) {
            caller.footprint.keys.push(listed);
        }
        entry.writer = Some(me.clone_ref());
        Ok(Grant::Granted)
    }

    /// Orders a write after every earlier access, and returns a load that it has to wait for.
    #[cold]
    fn follow_accesses(
        &self,
        me: &Arc<Record>,
        hash: u64,
        key: &K,
        entry: &Entry,
        check_ranges: bool,
    ) -> Result<Option<Grant>, Error> {
        if let Some(writer) = &entry.committed {
            self.core.follow(writer, me, WriteWrite, key)?;
        }
        let ranges = check_ranges.then(|| self.ranges.covering(key, me));
        let of_ranges = (ranges.iter().flatten()).map(|read| (&read.reader, read.serial));
        let of_key = entry.readers.others(me).map(|reader| (reader, hash));
        let mut load = None;
        for (reader, loaded) in of_key.chain(of_ranges) {
            self.core.follow(reader, me, ReadWrite, key)?;
            let token = LoadToken::new(loaded);
            if reader.is_loading(token) {
                load = Some(Grant::AfterLoad(Arc::clone(reader), token));
            }
        }
        Ok(load)
    }

    /// On success the caller may be loading, and must call `finish_load`.
    pub(super) fn read_range(
        &self,
        caller: &mut Caller<K>,
        span: &Span<K>,
        deadline: Deadline,
    ) -> Result<(), Error> {
        if span.is_empty() {
            return Ok(());
        }
        let attempt = |caller: &mut Caller<K>| self.try_read_range(caller, span);
        self.acquire(caller, deadline, attempt, |_, _| Ok(()))
    }

    fn try_read_range(&self, caller: &mut Caller<K>, span: &Span<K>) -> Result<Grant, Error> {
        let me = &caller.record;
        let shards = self.written.latch_all(&self.table);
        let written = shards.iter().flat_map(|shard| shard.range(span.bounds()));
        let mut written: Vec<&K> = written.collect();
        // So that the cycle and the holder that are reported do not depend on the hash.
        written.sort_unstable();
        let mut awaited = None;
        for key in written {
            let writer = self.table.with(self.table.hash(key), key, |entry| {
                let holder = entry.holder().cloned();
                if let Some(holder) = holder.as_ref().filter(|holder| !me.is(holder)) {
                    awaited.get_or_insert_with(|| Arc::clone(holder));
                }
                holder.or_else(|| entry.committed.clone())
            });
            if let Some(writer) = writer.filter(|writer| !me.is(writer)) {
                self.core.follow(&writer, me, WriteRead, key)?;
            }
        }
        if let Some(holder) = awaited {
            return Ok(Grant::AfterWriter(holder));
        }
        let owned = &mut caller.footprint.ranges;
        let read = (self.ranges).register(me, span.clone(), Covered::everything(), owned);
        me.start_load(LoadToken::new(read.serial));
        Ok(Grant::Granted)
    }

    /// Takes a key out of the ordered set, unless it has been written again meanwhile.
    #[inline(never)]
    fn unlist(&self, hash: u64, key: &K) {
        let mut written = self.written.latch(hash);
        if written.contains(key) && !self.table.with(hash, key, |entry| entry.has_writer()) {
            written.remove(key);
        }
    }

    /// Repeats `attempt` until it is granted. `follow` adds the edge from a writer before the wait
    /// for it, which is what makes a deadlock a cycle.
    #[inline]
    fn acquire(
        &self,
        caller: &mut Caller<K>,
        deadline: Deadline,
        mut attempt: impl FnMut(&mut Caller<K>) -> Result<Grant, Error>,
        follow: impl Fn(&Arc<Record>, &Arc<Record>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        /// Times that a waiter may be overtaken before it asks for priority.
        const OVERTAKEN: u32 = 8;
        let mut tries = 0_u32;
        let mut priority = None;
        loop {
            match attempt(caller)? {
                Grant::Granted => return Ok(()),
                obstacle => {
                    caller.status.waits += u64::from(tries == 0);
                    wait_out(&self.core, obstacle, caller, deadline, &follow)?;
                }
            }
            tries = tries.wrapping_add(1);
            if tries.is_multiple_of(OVERTAKEN) {
                drop(priority.take());
                priority = self.core.gate.try_turn();
            }
        }
    }
}

type Follow<'f> = dyn Fn(&Arc<Record>, &Arc<Record>) -> Result<(), Error> + 'f;

#[cold]
fn wait_out<K: Key>(
    core: &Core,
    obstacle: Grant,
    caller: &Caller<K>,
    deadline: Deadline,
    follow: &Follow<'_>,
) -> Result<(), Error> {
    let released = |phase: Phase| !phase.holds_writes();
    let (holder, load) = match obstacle {
        Grant::Granted => return Ok(()),
        Grant::AfterLoad(reader, token) => (reader, Some(token)),
        Grant::AfterWriter(writer) => (writer, None),
    };
    let hint = caller.record.waiting_for(&holder);
    if load.is_none() {
        if deadline == Deadline::Never && hint.wait_briefly(released) {
            return Ok(());
        }
        follow(&holder, &caller.record)?;
    }
    if caller.record.has_expired() {
        return Err(core.expiry_of(&caller.record));
    }
    // The graph cannot see that the outer transaction waits for this one, so it would miss a
    // deadlock.
    if caller.status.nested && deadline == Deadline::Never {
        return Err(Error::Nested);
    }
    tracing::trace!(target: "sgt", txn = caller.record.id().0, holder = holder.id().0, "wait");
    let over = match load {
        Some(token) => holder.wait_for_load(deadline, token),
        None => holder.wait(deadline, released),
    };
    over.then_some(())
        .ok_or_else(|| deadline.exhausted(&holder))
}

impl<K: Key> FrontEnd for Keys<K> {
    type Footprint = Footprint<K>;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn release(&self, record: &mut RecordHandle, footprint: &mut Footprint<K>) {
        while let Some((hash, key)) = footprint.keys.pop() {
            let may_be_listed = |entry: &Entry| self.written.in_use() && !entry.has_writer();
            if self.table.remove((hash, &key), record, may_be_listed) == Some(true) {
                self.unlist(hash, &key);
            }
        }
        txn::trim(&mut footprint.keys);
        self.ranges.release(&mut footprint.ranges);
    }
}
