//! Other libraries as engines, each at the best settings found for it.

mod fast_stm;
mod mutexes;
mod skipdb;
pub mod surrealmx;
mod txn_db;
mod xstm;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use sgt_workloads::engine::{Engine, Key, Request, Session, Table, Txn, Value};
use sgt_workloads::{Contender, EngineKind, Error, Tuning, Workload};

use mutexes::Locked;

pub use self::fast_stm::FastStm;
pub use self::txn_db::TxnDb;

pub type MutexHash = Locked<FxHashMap<Key, Value>>;

type Open = fn(Table) -> Result<Box<dyn Engine>, Error>;

const PEERS: [(&str, Open); 7] = [
    ("txn-db", open::<TxnDb>),
    ("surrealmx", open::<surrealmx::Surrealmx>),
    ("skipdb", open::<skipdb::Skipdb>),
    ("fast-stm", open::<FastStm>),
    ("xstm", open::<xstm::Xstm>),
    ("mutex-hash", open::<MutexHash>),
    ("mutex-btree", open::<Locked<BTreeMap<Key, Value>>>),
];

/// Our store and STM, and every peer.
pub const FIELD: [&str; 9] = [
    "store",
    "txn-db",
    "surrealmx",
    "skipdb",
    "stm",
    "fast-stm",
    "xstm",
    "mutex-hash",
    "mutex-btree",
];

/// The built-in engines with other [updates](crate::cases::Updates) than plain ones.
const HINTED: [&str; 6] = [
    "store-claimed",
    "stm-claimed",
    "scheduler-claimed",
    "2pl-claimed",
    "store-merged",
    "stm-merged",
];

/// Every engine that can be measured.
pub fn names() -> impl Iterator<Item = &'static str> {
    let built_in = EngineKind::ALL.iter().map(|engine| engine.name());
    built_in.chain(PEERS.map(|(name, _)| name)).chain(HINTED)
}

/// Loads a workload into a peer, or into an engine of `sgt run`.
pub fn load(workload: &Workload, name: &str) -> Result<Contender, Error> {
    if let Some((_, open)) = PEERS.iter().find(|(peer, _)| *peer == name) {
        return workload.load_into(name, open);
    }
    match EngineKind::ALL.iter().find(|engine| engine.name() == name) {
        Some(&engine) => Ok(workload.load(&[engine], Tuning::default())?.remove(0)),
        None => Err(Error::new(format_args!("there is no engine {name}"))),
    }
}

/// An engine that keeps no state for each thread.
pub trait Peer: Sync + Sized + 'static {
    fn new(table: Table) -> Result<Self, Error>;

    fn execute(&self, request: &Request<'_>) -> Result<(), Error>;

    /// Collects garbage that the library leaves to its caller. This is not timed.
    fn tidy(&self) {}
}

struct Shared<P>(P);

fn open<P: Peer>(table: Table) -> Result<Box<dyn Engine>, Error> {
    Ok(Box::new(Shared(P::new(table)?)))
}

impl<P: Peer> Engine for Shared<P> {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }

    fn tidy(&self) {
        self.0.tidy();
    }
}

impl<P: Peer> Session for &Shared<P> {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        self.0.execute(request)
    }
}

/// Repeats `attempt` until it returns true. The stores have no retry loop of their own, and
/// without the yield they collapse when threads outnumber cores.
fn until_committed(mut attempt: impl FnMut() -> Result<bool, Error>) -> Result<(), Error> {
    while !attempt()? {
        std::thread::yield_now();
    }
    Ok(())
}

/// Runs a request in a transaction whose operations cannot conflict.
fn run_to_end(request: &Request<'_>, txn: &mut dyn Txn) {
    request.run(txn).expect("no operation was refused");
}

/// The value in a byte store's row.
fn decode(bytes: &[u8]) -> Value {
    Value::from_le_bytes(bytes.try_into().expect("a row has eight bytes"))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use sgt_workloads::{Settings, WorkloadKind, compare};

    use super::*;

    /// `write-skew` would expose a peer that had been set to mere snapshot isolation.
    #[test]
    fn every_peer_keeps_the_invariants() {
        use WorkloadKind::{LongReader, SmallBank, WriteSkew};
        let mut settings = Settings::default();
        settings.keys = Some(8);
        for kind in [SmallBank, LongReader, WriteSkew] {
            let workload = Workload::new(kind, &settings).unwrap();
            let mut contenders = PEERS.map(|(name, _)| load(&workload, name).unwrap());
            let time = Duration::from_millis(60);
            for measured in compare(&mut contenders, &[3], time, &mut |_, _, _| {}).unwrap() {
                assert!(measured.commits > 0, "{}", measured.engine);
                assert_eq!(measured.violation, None, "{}", measured.engine);
            }
        }
    }
}
