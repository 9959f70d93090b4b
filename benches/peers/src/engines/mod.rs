//! Other libraries as engines, each at the best settings found for it.

mod fast_stm;
mod mutexes;
mod peer;
mod skipdb;
pub mod surrealmx;
mod txn_db;
mod xstm;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use sgt_workloads::engine::{Engine, Key, Table, Value};
use sgt_workloads::{Contender, EngineKind, Error, Tuning, Workload};

use mutexes::Locked;
use peer::open;

pub use self::fast_stm::FastStm;
pub use self::peer::Peer;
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
