//! Accounts in each front end, in plain code at the default options, and in the peers.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Database, Error, Scheduler, Store, Table};
use sgt_workloads::engine::{self, Change, Key, Request, Value};

use crate::cli::failure::Failure;
use crate::engines::{self, Peer};

/// Numbered accounts, which start at zero. Each call is one transaction, run until it commits.
pub trait Accounts: Sync {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure>;

    /// Reads one account, calls `pause`, and writes the value to another.
    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure>;

    /// The sum of the first `count`, while nothing else runs.
    fn sum(&self, count: u64) -> Result<Value, Failure>;

    fn tidy(&self) {}
}

pub type Open = fn(u64) -> Result<Box<dyn Accounts>, Failure>;

pub const FRONT_ENDS: [(&str, Open); 4] = [
    ("store", |count| {
        Ok(Box::new(Store::from_iter((0..count).map(|key| (key, 0)))))
    }),
    ("database", |count| {
        let database = Database::new();
        let table = database.table("accounts")?;
        (0..count).try_for_each(|key| database.put(&table, key, 0).map(drop))?;
        Ok(Box::new(OnDatabase(database, table)))
    }),
    ("stm", |count| {
        Ok(Box::new(OnStm((0..count).map(|_| TVar::new(0)).collect())))
    }),
    ("scheduler", |count| {
        let rows = (0..count).map(|_| AtomicI64::new(0)).collect();
        Ok(Box::new(OnScheduler(Scheduler::new(), rows)))
    }),
];

pub const PEERS: [(&str, Open); 4] = [
    ("txn-db", open_peer::<engines::TxnDb>),
    ("surrealmx", open_peer::<engines::surrealmx::Surrealmx>),
    ("fast-stm", open_peer::<engines::FastStm>),
    ("mutex-hash", open_peer::<engines::MutexHash>),
];

impl Accounts for Store<Key, Value> {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure> {
        Ok(self.run(|txn| {
            let (a, b) = (txn.get(&from)?.unwrap_or(0), txn.get(&to)?.unwrap_or(0));
            txn.put(from, a - 1)?;
            txn.put(to, b + 1)
        })?)
    }

    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure> {
        Ok(self.run(|txn| {
            let value = txn.get(&read)?.unwrap_or(0);
            pause();
            txn.put(written, value)
        })?)
    }

    fn sum(&self, count: u64) -> Result<Value, Failure> {
        let values = (0..count).map(|key| Ok(self.get(&key)?.unwrap_or(0)));
        values.sum()
    }
}

struct OnDatabase(Database, Table<Key, Value>);

impl Accounts for OnDatabase {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure> {
        let Self(database, table) = self;
        Ok(database.run(|txn| {
            let a = table.get(txn, &from)?.unwrap_or(0);
            let b = table.get(txn, &to)?.unwrap_or(0);
            table.put(txn, from, a - 1)?;
            table.put(txn, to, b + 1)
        })?)
    }

    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure> {
        let Self(database, table) = self;
        Ok(database.run(|txn| {
            let value = table.get(txn, &read)?.unwrap_or(0);
            pause();
            table.put(txn, written, value)
        })?)
    }

    fn sum(&self, count: u64) -> Result<Value, Failure> {
        let values = (0..count).map(|key| Ok(self.0.get(&self.1, &key)?.unwrap_or(0)));
        values.sum()
    }
}

struct OnStm(Vec<TVar<Value>>);

impl Accounts for OnStm {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure> {
        let [from, to] = [from, to].map(|key| &self.0[key as usize]);
        Ok(stm::atomically(|txn| {
            let (a, b) = (from.read(txn)?, to.read(txn)?);
            from.write(txn, a - 1)?;
            to.write(txn, b + 1)
        })?)
    }

    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure> {
        Ok(stm::atomically(|txn| {
            let value = self.0[read as usize].read(txn)?;
            pause();
            self.0[written as usize].write(txn, value)
        })?)
    }

    fn sum(&self, count: u64) -> Result<Value, Failure> {
        Ok(self.0[..count as usize].iter().map(TVar::read_atomic).sum())
    }
}

struct OnScheduler(Scheduler<Key>, Vec<AtomicI64>);

/// Nothing here conflicts once it has written, so there is nothing to undo. The sum would show it if there were.
impl Accounts for OnScheduler {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure> {
        let [from_row, to_row] = [from, to].map(|key| &self.1[key as usize]);
        Ok(self.0.run(
            &mut (),
            |txn, _| {
                let a = txn.read(&from, || from_row.load(Relaxed))?;
                let b = txn.read(&to, || to_row.load(Relaxed))?;
                txn.write(&from)?;
                txn.write(&to)?;
                from_row.store(a - 1, Relaxed);
                to_row.store(b + 1, Relaxed);
                Ok::<_, Error>(())
            },
            |_| {},
        )?)
    }

    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure> {
        Ok(self.0.run(
            &mut (),
            |txn, _| {
                let value = txn.read(&read, || self.1[read as usize].load(Relaxed))?;
                pause();
                txn.write(&written)?;
                self.1[written as usize].store(value, Relaxed);
                Ok::<_, Error>(())
            },
            |_| {},
        )?)
    }

    fn sum(&self, count: u64) -> Result<Value, Failure> {
        let rows = &self.1[..count as usize];
        Ok(rows.iter().map(|row| row.load(Relaxed)).sum())
    }
}

struct OnPeer<P>(P);

fn open_peer<P: Peer>(count: u64) -> Result<Box<dyn Accounts>, Failure> {
    let table = engine::Table::of_zeros(count as usize);
    Ok(Box::new(OnPeer(P::new(table)?)))
}

impl<P: Peer> OnPeer<P> {
    fn run(
        &self,
        body: impl Fn(&mut dyn engine::Txn) -> engine::Attempt<()>,
    ) -> Result<(), Failure> {
        Ok(Request::lend(body, |request| self.0.execute(request))?)
    }
}

impl<P: Peer> Accounts for OnPeer<P> {
    fn transfer(&self, from: Key, to: Key) -> Result<(), Failure> {
        self.run(|txn| txn.add(from, -1).and_then(|()| txn.add(to, 1)))
    }

    fn read_then_write(&self, read: Key, pause: &dyn Fn(), written: Key) -> Result<(), Failure> {
        self.run(|txn| {
            let value = txn.read(read)?;
            pause();
            txn.update(written, Change::Set(value)).map(drop)
        })
    }

    fn sum(&self, count: u64) -> Result<Value, Failure> {
        let sum = AtomicI64::new(0);
        self.run(|txn| txn.sum(0..count).map(|total| sum.store(total, Relaxed)))?;
        Ok(sum.into_inner())
    }

    fn tidy(&self) {
        self.0.tidy();
    }
}
