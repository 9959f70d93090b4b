//! Waits and short readers leave nothing behind, in memory or in the count of retained bytes.

use std::thread;
use std::time::Duration;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Error, Scheduler, Store};

use crate::meter::{SLACK, alone, bytes_in_use, peak_of};

#[test]
fn the_count_of_bytes_returns_to_zero_after_a_wait_in_a_queue() {
    let _alone = alone();
    let (scheduler, long) = (Scheduler::new(), "k".repeat(150));
    let [mut holder, mut first, mut second] = [(); 3].map(|()| scheduler.begin());
    holder.write("a").and(first.read(&long, || ())).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| first.write("a").unwrap());
        while scheduler.stats().edges == 0 {
            thread::yield_now();
        }
        (second.write_timeout("a", Duration::from_millis(1))).unwrap_err();
        second.write(&long).unwrap();
        second.abort();
        holder.abort();
    });
    first.abort();
    let [mut reader, mut writer] = [(); 2].map(|()| scheduler.begin());
    reader.read("b", || ()).and(writer.write("b")).unwrap();
    assert_eq!(scheduler.stats().retained_bytes, 100 + r#""b""#.len());
}

#[test]
fn nor_is_an_edge_left_counted_by_a_transaction_that_sleeps() {
    let _alone = alone();
    // A commit adds its edges in the order of its variables' addresses, so try both ways.
    let vars = [0, 0].map(TVar::new);
    for (x, y) in [(&vars[0], &vars[1]), (&vars[1], &vars[0])] {
        atomically(|txn| x.write(txn, 0)).unwrap();
        let fail_after_an_edge_from_the_readers_of_x = || {
            let (mut failing, mut other) = (stm::begin(), stm::begin());
            y.read(&mut failing)
                .and(y.write(&mut other, 1))
                .and(other.commit())
                .unwrap();
            x.write(&mut failing, 1)
                .and(y.write(&mut failing, 2))
                .unwrap();
            failing.commit().unwrap_err();
        };
        thread::scope(|scope| {
            let sleeper = scope.spawn(|| {
                atomically(|txn| {
                    let is_set = x.read(txn)? > 0;
                    thread::scope(|scope| {
                        _ = scope.spawn(fail_after_an_edge_from_the_readers_of_x)
                    });
                    txn.guard(is_set)
                })
            });
            thread::sleep(Duration::from_millis(50));
            atomically(|txn| x.write(txn, 1)).unwrap();
            sleeper.join().unwrap().unwrap();
        });
    }
    assert_eq!(stm::stats().retained_bytes, 0);
}

#[test]
fn a_short_reader_keeps_no_trace_of_each_return_of_a_key_that_it_found_absent() -> Result<(), Error>
{
    let _alone = alone();
    let store = Store::new();
    store.run_read_only(|reader| {
        reader.get(&0)?;
        let peak = peak_of(100_000, |fresh| {
            let mut txn = store.begin();
            txn.put(0, ())
                .and(txn.put(fresh + 1, ()))
                .and(txn.commit())
                .unwrap();
            store
                .run(|txn| txn.delete(&0).and(txn.delete(&(fresh + 1))))
                .unwrap();
        });
        assert!(peak < SLACK, "{peak} bytes");
        Ok(())
    })
}

#[test]
fn a_call_that_times_out_leaves_nothing_in_the_queue() {
    let _alone = alone();
    let scheduler = Scheduler::new();
    let (mut holder, mut waiter) = (scheduler.begin(), scheduler.begin());
    holder.write(&0).unwrap();
    let mut wait = |_| {
        drop(
            waiter
                .write_timeout(&0, Duration::from_micros(200))
                .unwrap_err(),
        )
    };
    wait(0);
    let before = bytes_in_use();
    (0..1000).for_each(wait);
    assert!(bytes_in_use() < before + 8000);
}
