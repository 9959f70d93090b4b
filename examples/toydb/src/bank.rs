//! Concurrent transfers, to be killed at any moment and then audited.

use std::io::{self, Write};
use std::thread;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::db::{Access, Db};
use crate::error::{Error, Failure};

const ACCOUNTS: u32 = 10;
const OPENING_BALANCE: i64 = 100;
/// Each teller audits once in this many transfers.
const AUDIT_EVERY: u64 = 16;

/// Each teller makes `transfers`, and counts them in its own row. Once a transfer has committed,
/// it prints that row: the acknowledgement.
pub(crate) fn run(db: &Db, tellers: u8, transfers: u64) -> Result<(), Failure> {
    db.run(|txn| {
        if balances(txn)?.is_empty() {
            (0..ACCOUNTS).try_for_each(|n| txn.set(&account(n), Some(OPENING_BALANCE)))?;
        }
        Ok(())
    })?;
    thread::scope(|scope| {
        let spawn = |teller| scope.spawn(move || work(db, teller, transfers));
        let threads: Vec<_> = (0..tellers).map(spawn).collect();
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().expect("a teller does not panic"))
    })?;
    audit(db)
}

fn work(db: &Db, teller: u8, transfers: u64) -> Result<(), Failure> {
    let mut rng = SmallRng::seed_from_u64(teller.into());
    let counter = format!("teller/{teller}");
    for round in 0..transfers {
        if round % AUDIT_EVERY == 0 {
            audit(db)?;
        }
        let [from, to] = [(); 2].map(|()| account(rng.random_range(0..ACCOUNTS)));
        let wanted = rng.random_range(1..=20);
        let count = db.run(|txn| {
            let amount = txn.get(&from)?.unwrap_or(0).clamp(0, wanted);
            txn.add(&from, -amount)?;
            txn.add(&to, amount)?;
            txn.add(&counter, 1)
        })?;
        writeln!(io::stdout(), "{counter} = {count}")?;
    }
    Ok(())
}

fn audit(db: &Db) -> Result<(), Failure> {
    let total: i128 = db
        .run(balances)?
        .iter()
        .map(|&(_, balance)| i128::from(balance))
        .sum();
    let expected = i128::from(ACCOUNTS) * i128::from(OPENING_BALANCE);
    if total != expected {
        return Err(format!("the accounts hold {total}, not {expected}").into());
    }
    Ok(())
}

fn account(number: u32) -> String {
    format!("account/{number}")
}

fn balances(txn: &mut Access<'_, '_>) -> Result<Vec<(String, i64)>, Error> {
    // `0` is the character after `/`.
    txn.scan("account/", Some("account0"))
}
