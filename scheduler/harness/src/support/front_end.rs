//! Names each front end, opens it as a [`Db`], and runs a test on several of them.

use sgt_scheduler::store::Transaction;
use sgt_scheduler::{Options, Store};

use super::db::Db;
use super::engine::Engine;
use super::tables::Tables;
use super::vars::Vars;
use super::watchdog::{alone, watched};
use super::{Key, Rows, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FrontEnd {
    Store,
    Stm,
    Scheduler,
    /// It is the store's code, so it runs only the histories.
    Tables,
}

impl FrontEnd {
    pub const VERSIONED: &[Self] = &[Self::Store, Self::Stm];
    pub const ALL: &[Self] = &[Self::Store, Self::Stm, Self::Scheduler];

    pub const WITH_TABLES: &[Self] = &[Self::Store, Self::Stm, Self::Scheduler, Self::Tables];

    pub fn is_store(self) -> bool {
        matches!(self, Self::Store | Self::Tables)
    }

    /// The keys `0..keys`, each holding `value`.
    pub fn filled(self, keys: Key, value: Value) -> Box<dyn Db> {
        let rows = (0..keys).map(|key| (key, value)).collect();
        self.open(Options::new(), keys, &rows)
    }

    /// A database of the keys `0..keys` that holds `rows`. The STM has no options.
    pub fn open(self, options: Options, keys: Key, rows: &Rows) -> Box<dyn Db> {
        match self {
            Self::Stm => Box::new(Vars::new(keys, rows)),
            Self::Scheduler => Box::new(Engine::new(options, rows)),
            Self::Tables => Box::new(Tables::new(options, keys, rows)),
            Self::Store => {
                let store = Store::with_options(options);
                let load = |txn: &mut Transaction<Key, Value>| {
                    (rows.iter()).try_for_each(|(&key, &value)| txn.put(key, value))
                };
                store.run(load).unwrap();
                Box::new(store)
            }
        }
    }
}

/// Runs `test` on each of `front_ends` under the watchdog.
pub fn on(front_ends: &[FrontEnd], test: impl Fn(FrontEnd) + Clone + Send + 'static) {
    for &front_end in front_ends {
        println!("on {front_end:?}");
        let test = test.clone();
        match front_end {
            FrontEnd::Stm => alone(move || test(front_end)),
            _ => watched(move || test(front_end)),
        }
    }
}
