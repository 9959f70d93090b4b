//! A bounded queue in the STM. `retry` makes it block, and `or_else` waits on two queues at once.
//!
//! Run it with `cargo run --example bounded_queue`.

use std::collections::VecDeque;
use std::thread;

use sgt::Error;
use sgt::stm::{TVar, Transaction, atomically};

const CAPACITY: usize = 4;

#[derive(Default)]
struct Queue(TVar<VecDeque<u32>>);

impl Queue {
    fn push(&self, txn: &mut Transaction, item: u32) -> Result<(), Error> {
        let mut items = self.0.read_for_update(txn)?;
        if items.len() == CAPACITY {
            return txn.retry(); // parks until the queue changes
        }
        items.push_back(item);
        self.0.write(txn, items)
    }

    fn pop(&self, txn: &mut Transaction) -> Result<u32, Error> {
        let mut items = self.0.read_for_update(txn)?;
        let Some(item) = items.pop_front() else {
            return txn.retry();
        };
        self.0.write(txn, items)?;
        Ok(item)
    }
}

fn main() -> Result<(), Error> {
    let (urgent, routine) = (&Queue::default(), &Queue::default());
    let pop_either =
        |txn: &mut Transaction| txn.or_else(|txn| urgent.pop(txn), |txn| routine.pop(txn));

    let mut received: Vec<u32> = thread::scope(|scope| {
        for (queue, mut items) in [(urgent, 0..500), (routine, 500..1000)] {
            scope.spawn(move || items.try_for_each(|item| atomically(|txn| queue.push(txn, item))));
        }
        (0..1000)
            .map(|_| atomically(pop_either))
            .collect::<Result<_, _>>()
    })?;

    // A stable sort by queue: each item came once, and in its queue's order.
    received.sort_by_key(|&item| item >= 500);
    assert_eq!(received, Vec::from_iter(0..1000));
    println!("1000 items passed in order through two queues of {CAPACITY}");
    Ok(())
}
