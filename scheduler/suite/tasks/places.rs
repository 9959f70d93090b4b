//! A call that is dropped gives up its place, though its transaction goes on.

use futures::FutureExt;
use sgt_scheduler::{Error, Scheduler};

use super::{lasting_priority_on, patient, patient_store};
use crate::support::assert_empty_graph;
use crate::support::db::Calls;
use crate::support::executors::{Polled, at_once};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;

#[test]
fn a_dropped_claim_lets_the_queue_go_on() {
    for has_follower in [false, true] {
        let store = patient_store();
        let [mut first, mut barger, mut quitter, mut next] = [(); 4].map(|()| store.begin());
        first.get_for_update(&'x').unwrap();
        let mut quitting = Polled::waiting(quitter.get_for_update_async(&'x'));
        drop(first);
        barger.update(&'x', |_| Some(1)).unwrap();
        // It has been passed over, so it starts a queue.
        quitting.waits_again();
        let mut quitting = Some(quitting);
        quitting.take_if(|_| !has_follower);
        let mut following = Polled::waiting(next.get_for_update_async(&'x'));
        drop(quitting);
        assert_eq!(following.is_woken(), has_follower);
        following.waits_again();
        barger.commit().unwrap();
        assert_eq!(following.finish(), Ok(Some(1)));
        quitter.put('y', 2).unwrap();
        quitter.commit().unwrap();
        drop(next);
        assert_empty_graph(store.stats());
    }
}

#[test]
fn a_dropped_claim_is_no_part_of_a_deadlock() {
    let store = patient_store();
    let (mut holder, mut quitter) = (store.begin(), store.begin());
    holder.get_for_update(&'x').unwrap();
    quitter.get_for_update(&'y').unwrap();
    drop(Polled::waiting(quitter.get_for_update_async(&'x')));
    let claim = Polled::waiting(holder.get_for_update_async(&'y'));
    drop(quitter);
    assert_eq!(claim.finish(), Ok(None));
}

#[test]
fn a_dropped_access_lets_the_queue_go_on() {
    for (op, is_woken_first) in [Op::Get(0), Op::Claim(0)]
        .into_iter()
        .flat_map(|op| [(op, false), (op, true)])
    {
        let db = patient(FrontEnd::Scheduler, 2, 0);
        let [mut holder, mut quitter, mut next] = [(); 3].map(|()| db.begin_task());
        at_once(holder.step(Op::Put(0, 1))).unwrap();
        let quitting = Polled::waiting(quitter.step(op));
        let mut following = Polled::waiting(next.step(Op::Put(0, 2)));
        if is_woken_first {
            at_once(holder.commit_task()).unwrap();
            assert!(quitting.is_woken() && !following.is_woken());
            drop(quitting);
        } else {
            drop(quitting);
            assert!(following.is_woken());
            following.waits_again();
            at_once(holder.commit_task()).unwrap();
        }
        following.finish().unwrap();
        at_once(next.commit_task()).unwrap();
        // It was never granted the key, so it can still come after.
        at_once(quitter.step(Op::Put(0, 3))).unwrap();
        at_once(quitter.commit_task()).unwrap();
        assert_eq!(db.settled_rows()[&0], 3);
    }
}

#[test]
fn a_leaked_call_loses_its_place_when_its_transaction_ends() {
    for front_end in [FrontEnd::Scheduler, FrontEnd::Store] {
        let db = patient(front_end, 1, 0);
        let [mut holder, mut leaker, mut next] = [(); 3].map(|()| db.begin_task());
        at_once(holder.step(Op::Claim(0))).unwrap();
        std::mem::forget(Polled::waiting(leaker.step(Op::Claim(0))));
        let following = Polled::waiting(next.step(Op::Claim(0)));
        drop((holder, leaker));
        following.finish().unwrap();
    }
}

#[test]
fn a_dropped_range_read_holds_no_writer_back() {
    let scheduler = Scheduler::<u32>::new();
    let [mut first, mut second, mut third, mut reader] = [(); 4].map(|()| scheduler.begin());
    first.write(&1).unwrap();
    let mut reading = Polled::waiting(reader.read_range_async(0..9, async || ()));
    second.write(&2).unwrap();
    drop(first);
    // It has been overtaken, so new writers wait for it.
    reading.waits_again();
    let writing = Polled::waiting(third.write_async(&3));
    drop(reading);
    writing.finish().unwrap();
    drop((second, third));
    reader.commit(|| {}).unwrap();
    assert_eq!(scheduler.tracked_keys(), 0);
}

#[test]
fn a_suspended_load_holds_writers_off_until_it_is_dropped() {
    let scheduler = Scheduler::<u32>::new();
    let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
    let loading = Polled::waiting(reader.read_async(&1, std::future::pending::<()>));
    assert!(matches!(
        writer.try_write(&1),
        Err(Error::WouldBlock { .. })
    ));
    let writing = Polled::waiting(writer.write_async(&1));
    drop(loading);
    writing.finish().unwrap();
}

#[test]
fn a_dropped_request_for_priority_lets_the_next_have_it() {
    on(FrontEnd::ALL, |front_end| {
        let db = patient(front_end, 1, 0);
        let [mut earliest, mut first, mut second] = [(); 3].map(|()| lasting_priority_on(&*db, 0));
        let holder = db.begin_attempt(&mut earliest, Calls::Block);
        let quitting = Polled::waiting(db.begin_attempt_task(&mut first));
        let following = Polled::waiting(db.begin_attempt_task(&mut second).map(drop));
        drop(holder);
        assert!(quitting.is_woken() && !following.is_woken());
        drop(quitting);
        following.finish();
        assert_empty_graph(db.stats());
    });
}
