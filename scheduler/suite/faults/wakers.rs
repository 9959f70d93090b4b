//! A task's waker panics.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Wake, Waker};

use sgt_scheduler::{Error, Scheduler};

#[derive(Default)]
struct Panicking(AtomicUsize);

impl Wake for Panicking {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
        panic!("planted");
    }
}

#[test]
fn every_waiter_is_woken_and_the_commit_that_wakes_them_returns() -> Result<(), Error> {
    let scheduler = Scheduler::<u8>::new();
    let mut writer = scheduler.begin();
    writer.write(&0)?;
    let (mut first, mut second) = (scheduler.begin(), scheduler.begin());
    let mut reads = [&mut first, &mut second].map(|txn| Box::pin(txn.read_async(&0, || async {})));
    let wakes = Arc::new(Panicking::default());
    let waker = Waker::from(Arc::clone(&wakes));
    let mut poll = || {
        (reads.each_mut()).map(|read| {
            read.as_mut()
                .poll(&mut Context::from_waker(&waker))
                .is_ready()
        })
    };
    assert_eq!(poll(), [false; 2]);
    writer.commit(|| ())?;
    assert_eq!((wakes.0.load(Relaxed), poll()), (2, [true; 2]));
    Ok(())
}
