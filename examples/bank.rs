//! Tellers move money while an auditor adds it up. The auditor never waits and never aborts.
//!
//! Run it with `cargo run --example bank`.

use std::error::Error;
use std::thread;

use sgt::Store;

type Bank = Store<&'static str, u64>;
type Failure = Box<dyn Error + Send + Sync>;

const ACCOUNTS: [&str; 3] = ["current", "savings", "holiday"];

/// A conflict runs the closure again. Any other error takes back its writes and is returned.
fn transfer(bank: &Bank, from: &'static str, to: &'static str, amount: u64) -> Result<(), Failure> {
    bank.run(|txn| {
        txn.update(&to, |balance| Some(balance.unwrap_or(0) + amount))?;
        let balance = txn.get_for_update(&from)?.ok_or("no such account")?;
        txn.put(from, balance.checked_sub(amount).ok_or("not enough money")?)?;
        Ok(())
    })
}

fn total(bank: &Bank) -> Result<u64, sgt::Error> {
    bank.run_read_only(|txn| txn.scan(..).map(|entry| Ok(entry?.1)).sum())
}

fn main() -> Result<(), Failure> {
    let bank = &Bank::new();
    bank.run(|txn| {
        ACCOUNTS
            .into_iter()
            .try_for_each(|name| txn.put(name, 1000))
    })?;

    thread::scope(|scope| {
        let tellers = [(0, 1), (1, 2), (2, 0)].map(|(from, to)| {
            scope.spawn(move || {
                (0..1000).try_for_each(|_| transfer(bank, ACCOUNTS[from], ACCOUNTS[to], 1))
            })
        });
        for _ in 0..1000 {
            assert_eq!(total(bank)?, 3000);
        }
        tellers
            .into_iter()
            .try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;

    let refusal = transfer(bank, "current", "holiday", 1001).expect_err("it holds only 1000");
    assert_eq!(total(bank)?, 3000);
    println!("Every audit found 3000, and an overdraft was refused: {refusal}");
    Ok(())
}
