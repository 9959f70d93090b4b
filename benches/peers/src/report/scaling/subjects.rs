//! The three front ends, each running one transaction after another beside idle open ones.
//!
//! Operations alternate between a read and an increment of a row. With open ranges, they
//! alternate between a scan of a row's neighbourhood and an insertion or deletion there, which
//! are what ranges make dearer. The idle transactions hold keys and ranges between the rows, so
//! they conflict with nothing.

use std::hint::black_box;
use std::ops::Range;

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Error, Scheduler, Store, scheduler, store};

/// The keys from one row to the next: the row, a key that comes and goes, an idle
/// transaction's key, and an idle range.
const STRIDE: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub keys: u64,
    pub ops: u64,
    pub open_transactions: u64,
    pub open_ranges: u64,
}

impl Shape {
    /// `count` rows' keys, evenly spread.
    fn spread(self, count: u64) -> impl Iterator<Item = u64> {
        (0..count).map(move |index| index * self.keys / count * STRIDE)
    }

    fn idle_keys(self) -> impl Iterator<Item = u64> {
        self.spread(self.open_transactions).map(|key| key + 2)
    }

    fn idle_ranges(self) -> impl Iterator<Item = Range<u64>> {
        self.spread(self.open_ranges).map(|key| key + 4..key + 6)
    }
}

pub trait Subject {
    fn commit_one(&mut self) -> Result<(), Error>;

    fn kept_every_update(&self) -> Result<bool, Error>;
}

pub type Open = fn(Shape) -> Result<Option<Box<dyn Subject>>, Error>;

pub const FRONT_ENDS: [(&str, Open); 3] = [
    ("scheduler", OnScheduler::open),
    ("store", OnStore::open),
    ("stm", OnStm::open),
];

/// The rows that transactions visit, scattered over the table.
struct Walk {
    shape: Shape,
    /// Half of the operations so far.
    updates: u64,
}

impl Walk {
    fn new(shape: Shape) -> Self {
        Self { shape, updates: 0 }
    }

    /// The next transaction's pairs of a row to read and a row to change.
    fn next_pairs(&mut self) -> impl Iterator<Item = (u64, u64)> + use<> {
        let (first, keys) = (self.updates, self.shape.keys);
        self.updates += self.shape.ops / 2;
        let row = move |step: u64| ((step.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) * keys) >> 32;
        (first..self.updates).map(move |step| (row(2 * step), row(2 * step + 1)))
    }
}

struct OnScheduler {
    walk: Walk,
    scheduler: Scheduler<u64>,
    rows: Vec<u64>,
    _idle: Vec<scheduler::Transaction<u64>>,
}

impl OnScheduler {
    fn open(shape: Shape) -> Result<Option<Box<dyn Subject>>, Error> {
        let scheduler = Scheduler::new();
        let mut idle = Vec::new();
        for key in shape.idle_keys() {
            idle.push_mut(scheduler.begin()).write(&key)?;
        }
        for range in shape.idle_ranges() {
            idle.push_mut(scheduler.begin()).read_range(range, || ())?;
        }
        Ok(Some(Box::new(Self {
            walk: Walk::new(shape),
            scheduler,
            rows: vec![0; shape.keys as usize],
            _idle: idle,
        })))
    }
}

impl Subject for OnScheduler {
    fn commit_one(&mut self) -> Result<(), Error> {
        let mut txn = self.scheduler.begin();
        for (read, changed) in self.walk.next_pairs() {
            let (key, load) = (read * STRIDE, || self.rows[read as usize]);
            black_box(match self.walk.shape.open_ranges {
                0 => txn.read(&key, load)?,
                _ => txn.read_range(key..key + 2, load)?,
            });
            txn.write(&(changed * STRIDE))?;
            self.rows[changed as usize] += 1;
        }
        txn.commit(|| ())
    }

    fn kept_every_update(&self) -> Result<bool, Error> {
        Ok(self.rows.iter().sum::<u64>() == self.walk.updates)
    }
}

struct OnStore {
    walk: Walk,
    store: Store<u64, u64>,
    /// What the updates add up to: an insertion counts 1, and a deletion takes it back.
    total: u64,
    _idle: Vec<store::Transaction<u64, u64>>,
}

impl OnStore {
    fn open(shape: Shape) -> Result<Option<Box<dyn Subject>>, Error> {
        let store = Store::new();
        for row in 0..shape.keys {
            store.run(|txn| txn.put(row * STRIDE, 0))?;
        }
        let mut idle = Vec::new();
        for key in shape.idle_keys() {
            idle.push_mut(store.begin()).update(&key, |_| Some(0))?;
        }
        for range in shape.idle_ranges() {
            idle.push_mut(store.begin())
                .scan(range)
                .next()
                .transpose()?;
        }
        Ok(Some(Box::new(Self {
            walk: Walk::new(shape),
            store,
            total: 0,
            _idle: idle,
        })))
    }
}

impl Subject for OnStore {
    fn commit_one(&mut self) -> Result<(), Error> {
        let mut txn = self.store.begin();
        for (read, changed) in self.walk.next_pairs() {
            let (read, changed) = (read * STRIDE, changed * STRIDE);
            self.total += 1;
            if self.walk.shape.open_ranges == 0 {
                black_box(txn.get(&read)?);
                txn.update(&changed, |value| value.map(|value| value + 1))?;
                continue;
            }
            for entry in txn.scan(read..read + 2) {
                black_box(entry?);
            }
            txn.update(&(changed + 1), |value| {
                self.total -= 2 * value.unwrap_or(0);
                value.xor(Some(1))
            })?;
        }
        txn.commit()
    }

    fn kept_every_update(&self) -> Result<bool, Error> {
        let mut txn = self.store.begin_read_only();
        let values = txn.scan(..).map(|entry| entry.map(|(_, value)| value));
        Ok(values.sum::<Result<u64, Error>>()? == self.total)
    }
}

struct OnStm {
    walk: Walk,
    vars: Vec<TVar<u64>>,
    _idle: Vec<stm::Transaction>,
}

impl OnStm {
    fn open(shape: Shape) -> Result<Option<Box<dyn Subject>>, Error> {
        if shape.open_ranges > 0 {
            return Ok(None);
        }
        let mut idle = Vec::new();
        for key in shape.idle_keys() {
            TVar::new(key).modify(idle.push_mut(stm::begin()), |value| value + 1)?;
        }
        Ok(Some(Box::new(Self {
            walk: Walk::new(shape),
            vars: (0..shape.keys).map(|_| TVar::new(0)).collect(),
            _idle: idle,
        })))
    }
}

impl Subject for OnStm {
    fn commit_one(&mut self) -> Result<(), Error> {
        let mut txn = stm::begin();
        for (read, changed) in self.walk.next_pairs() {
            black_box(self.vars[read as usize].read(&mut txn)?);
            self.vars[changed as usize].modify(&mut txn, |value| value + 1)?;
        }
        txn.commit()
    }

    fn kept_every_update(&self) -> Result<bool, Error> {
        Ok(self.vars.iter().map(TVar::read_atomic).sum::<u64>() == self.walk.updates)
    }
}
