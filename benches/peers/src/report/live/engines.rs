//! A table of people with one index, in each engine.

use serde::{Deserialize, Serialize};
use sgt_scheduler::{Database, Table};
use ultima_db::{IndexKind, IsolationLevel, StoreConfig, WriterMode};

use crate::cli::failure::Failure;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Person {
    /// The index's key.
    pub badge: u64,
    pub rest: [u64; 3],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Shared,
    Unique,
}

pub trait People: Sync {
    /// Commits a transaction that inserts or overwrites one row.
    fn put(&self, id: u64, person: Person) -> Result<(), Failure>;

    /// The id of somebody with this badge.
    fn find(&self, badge: u64) -> Result<Option<u64>, Failure>;
}

pub type Open = fn(Kind) -> Result<Box<dyn People>, Failure>;

pub const ENGINES: [(&str, Open); 4] = [
    ("An index", Indexed::open),
    ("A second table, kept by hand", ByHand::open),
    ("No index", Plain::open),
    ("`ultima-db`", open_ultima),
];

struct Plain {
    db: Database,
    people: Table<u64, Person>,
}

impl Plain {
    fn new() -> Result<Self, Failure> {
        let db = Database::new();
        let people = db.table("people")?;
        Ok(Self { db, people })
    }

    fn open(_: Kind) -> Result<Box<dyn People>, Failure> {
        Ok(Box::new(Self::new()?))
    }
}

impl People for Plain {
    fn put(&self, id: u64, person: Person) -> Result<(), Failure> {
        Ok(self.db.run(|txn| self.people.put(txn, id, person))?)
    }

    fn find(&self, badge: u64) -> Result<Option<u64>, Failure> {
        let txn = &mut self.db.begin_read_only();
        let mut rows = self.people.scan(txn, ..).flatten();
        Ok(rows
            .find(|(_, person)| person.badge == badge)
            .map(|(id, _)| id))
    }
}

struct Indexed(Plain, sgt_scheduler::database::Index<u64, Person, u64>);

impl Indexed {
    fn open(kind: Kind) -> Result<Box<dyn People>, Failure> {
        let (plain, badge) = (Plain::new()?, |_: &u64, person: &Person| [person.badge]);
        let index = match kind {
            Kind::Shared => plain.people.index("badge", badge)?,
            Kind::Unique => plain.people.unique_index("badge", badge)?,
        };
        Ok(Box::new(Self(plain, index)))
    }
}

impl People for Indexed {
    fn put(&self, id: u64, person: Person) -> Result<(), Failure> {
        self.0.put(id, person)
    }

    fn find(&self, badge: u64) -> Result<Option<u64>, Failure> {
        let row = self.0.db.run_read_only(|txn| self.1.get(txn, &badge))?;
        Ok(row.map(|(id, _)| id))
    }
}

/// Each write reads the old row, to take out its entry. A unique entry is checked before it is put.
struct ByHand {
    plain: Plain,
    kind: Kind,
    pairs: Table<(u64, u64), ()>,
    owners: Table<u64, u64>,
}

impl ByHand {
    fn open(kind: Kind) -> Result<Box<dyn People>, Failure> {
        let plain = Plain::new()?;
        let (pairs, owners) = (plain.db.table("pairs")?, plain.db.table("owners")?);
        let by_hand = Self {
            plain,
            kind,
            pairs,
            owners,
        };
        // A lookup of pairs is a scan, so their table keeps its order from here on.
        by_hand.find(0)?;
        Ok(Box::new(by_hand))
    }
}

impl People for ByHand {
    fn put(&self, id: u64, person: Person) -> Result<(), Failure> {
        self.plain.db.run(|txn| {
            let old = self.plain.people.get(txn, &id)?.map(|old| old.badge);
            match self.kind {
                _ if old == Some(person.badge) => {}
                Kind::Shared => {
                    old.map_or(Ok(()), |old| self.pairs.delete(txn, &(old, id)))?;
                    self.pairs.put(txn, (person.badge, id), ())?;
                }
                Kind::Unique if self.owners.contains_key(txn, &person.badge)? => {
                    return Err(Failure::new("a badge is taken"));
                }
                Kind::Unique => {
                    old.map_or(Ok(()), |old| self.owners.delete(txn, &old))?;
                    self.owners.put(txn, person.badge, id)?;
                }
            }
            Ok(self.plain.people.put(txn, id, person)?)
        })
    }

    fn find(&self, badge: u64) -> Result<Option<u64>, Failure> {
        let txn = &mut self.plain.db.begin_read_only();
        Ok(match self.kind {
            Kind::Shared => self
                .pairs
                .scan_by_first(txn, badge..=badge)
                .next()
                .transpose()?
                .map(|row| row.0.1),
            Kind::Unique => self.owners.get(txn, &badge)?,
        })
    }
}

fn open_ultima(kind: Kind) -> Result<Box<dyn People>, Failure> {
    let config = StoreConfig::builder()
        .writer_mode(WriterMode::MultiWriter)
        .isolation_level(IsolationLevel::Serializable)
        .num_snapshots_retained(1);
    let store = ultima_db::Store::new(config.build())?;
    let kind = match kind {
        Kind::Shared => IndexKind::NonUnique,
        Kind::Unique => IndexKind::Unique,
    };
    let mut txn = store.begin_write(None)?;
    (txn.open_table::<Person>("people")?).define_index("badge", kind, |person| person.badge)?;
    txn.commit()?;
    Ok(Box::new(store))
}

impl People for ultima_db::Store {
    fn put(&self, id: u64, person: Person) -> Result<(), Failure> {
        use ultima_db::Error::{SerializationFailure, WriteConflict};
        let attempt = || {
            let mut txn = self.begin_write(None)?;
            txn.open_table::<Person>("people")?.put(id, person)?;
            txn.commit().map(drop)
        };
        loop {
            match attempt() {
                Err(WriteConflict { .. } | SerializationFailure { .. }) => std::thread::yield_now(),
                outcome => return Ok(outcome?),
            }
        }
    }

    fn find(&self, badge: u64) -> Result<Option<u64>, Failure> {
        let txn = self.begin_read(None)?;
        let people = txn.open_table::<Person>("people")?;
        let rows = people.index_range("badge", badge..=badge)?;
        Ok(rows.first().map(|&(id, _)| id))
    }
}
