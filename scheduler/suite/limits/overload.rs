//! A transaction that has written in place or prepared cannot be expired, so new work is refused.

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Options, Scheduler};
use tracing::Level;

use super::LIMIT;
use crate::overlap::overlapping;
use crate::support::assert_empty_graph;
use crate::support::events::events_of;
use crate::support::watchdog::watched;

fn overwrite(scheduler: &Scheduler<u8>) -> Result<(), Error> {
    scheduler.run(&mut (), |txn, ()| txn.write(&0), |()| ())
}

fn overwrite_in(mut txn: Transaction<u8>) {
    txn.write(&0).unwrap();
    txn.commit(|| ()).unwrap();
}

fn overload(pin: fn(&mut Transaction<u8>), end: fn(Transaction<u8>)) {
    let scheduler = Scheduler::with_options(Options::new().retention_limit(LIMIT));
    let (mut forgotten, mut under_way) = (scheduler.begin(), scheduler.begin());
    forgotten.set_label("forgotten");
    forgotten.read(&0, || ()).unwrap();
    pin(&mut forgotten);
    let name = format!("{} \"forgotten\"", forgotten.id());

    let mut errors = Vec::new();
    let mut warnings = events_of(|| {
        let chain = overlapping(|| scheduler.begin());
        chain.take(LIMIT + 1).for_each(overwrite_in);
        errors.extend((LIMIT + 1..3 * LIMIT).filter_map(|_| overwrite(&scheduler).err()));
    });
    warnings.retain(|event| event.level == Level::WARN);
    assert_eq!(
        Vec::from_iter(warnings.iter().map(|event| &event.fields["txn"])),
        [&name]
    );
    assert_eq!(
        (scheduler.stats().retained, errors.len()),
        (LIMIT + 1, 2 * LIMIT - 1)
    );
    for error in &errors {
        assert!(matches!(error, Error::Overloaded { limit: LIMIT, .. }) && !error.is_retryable());
        assert!(error.to_string().contains(&name));
    }

    let mut refused = scheduler.begin();
    assert_eq!(refused.read(&5, || ()).as_ref(), Err(&errors[0]));
    under_way.write(&2).unwrap();
    assert_eq!(under_way.commit(|| ()), Ok(()));

    end(forgotten);
    assert_eq!(overwrite(&scheduler), Ok(()));
    assert_eq!(refused.commit(|| ()).as_ref(), Err(&errors[0]));
    assert_empty_graph(scheduler.stats());
    assert_eq!(scheduler.tracked_keys(), 0);
}

#[test]
fn a_forgotten_writer_stops_new_work_until_it_ends() {
    watched(|| {
        overload(
            |txn| txn.write(&1).unwrap(),
            |txn| txn.commit(|| ()).unwrap(),
        );
        overload(|txn| txn.write(&1).unwrap(), drop);
    });
}

#[test]
fn so_does_a_prepared_reader() {
    watched(|| {
        overload(
            |txn| drop(txn.prepare().unwrap()),
            |txn| txn.commit(|| ()).unwrap(),
        )
    });
}

#[test]
fn a_second_forgotten_writer_takes_over_from_the_first() {
    watched(|| {
        let scheduler = Scheduler::with_options(Options::new().retention_limit(LIMIT));
        let mut writers = Vec::from_iter((1..=2).map(|key| {
            let mut txn = scheduler.begin();
            txn.read(&0, || ()).and(txn.write(&key)).unwrap();
            txn
        }));
        let mut chain = overlapping(|| scheduler.begin());
        while !writers.is_empty() {
            let refusal = chain.by_ref().take(2 * LIMIT).find_map(|txn| {
                overwrite_in(txn);
                scheduler.begin().read(&5, || ()).err()
            });
            let Some(Error::Overloaded { holder, .. }) = refusal else {
                panic!("{} commits are retained", scheduler.stats().retained);
            };
            let named = writers.iter().position(|txn| txn.id() == holder.id());
            writers.remove(named.unwrap()).abort();
        }
        assert_eq!(overwrite(&scheduler), Ok(()));
    });
}
