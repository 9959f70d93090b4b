//! Indexes, sleepers, watches and feeds.

mod feeds;
mod histories;
mod indexes;
mod sleepers;
mod watches;

use sgt_scheduler::database::Reader;
use sgt_scheduler::{Database, Error, Options, Table};

use crate::support::{Key, Rows, Value};

type Numbers = Table<Key, Value>;
type Index = sgt_scheduler::database::Index<Key, Value, Value>;

fn open_with(options: Options, rows: &[(Key, Value)]) -> (Database, Numbers) {
    let db = Database::with_options(options);
    let table = db.table("rows").unwrap();
    (rows.iter()).for_each(|&(key, value)| db.put(&table, key, value).unwrap());
    (db, table)
}

fn open(rows: &[(Key, Value)]) -> (Database, Numbers) {
    open_with(Options::new(), rows)
}

fn all_rows(table: &Numbers, txn: &mut dyn Reader) -> Result<Rows, Error> {
    table.scan(txn, ..).collect()
}

fn committed_rows(db: &Database, table: &Numbers) -> Rows {
    db.run(|txn| all_rows(table, txn)).unwrap()
}
