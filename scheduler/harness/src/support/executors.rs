//! Ways to run futures: real executors, and one poll at a time.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

use futures::executor::LocalPool;
use futures::future::{BoxFuture, join_all};
use futures::task::SpawnExt;
use tokio::runtime::{Builder, Runtime};

/// No tokio runtime here has its timer, which the library must do without.
#[derive(Debug)]
pub enum Executor {
    Tokio(Runtime),
    /// The `futures` crate's.
    LocalPool,
}

impl Executor {
    pub fn all() -> [Self; 3] {
        let one_thread = Builder::new_current_thread().build();
        let three_threads = Builder::new_multi_thread().worker_threads(3).build();
        let [one, three] = [one_thread, three_threads].map(|built| Self::Tokio(built.unwrap()));
        [one, three, Self::LocalPool]
    }

    /// Spawns each task, and returns what they return.
    pub fn run<T: Send + 'static>(
        &self,
        tasks: impl IntoIterator<Item = BoxFuture<'static, T>>,
    ) -> Vec<T> {
        match self {
            Self::Tokio(runtime) => runtime.block_on(async {
                let joined = join_all(tasks.into_iter().map(tokio::spawn)).await;
                joined.into_iter().map(Result::unwrap).collect()
            }),
            Self::LocalPool => {
                let mut pool = LocalPool::new();
                let spawner = pool.spawner();
                let spawn = |task| spawner.spawn_with_handle(task).unwrap();
                pool.run_until(join_all(tasks.into_iter().map(spawn)))
            }
        }
    }
}

pub async fn yield_now() {
    let mut is_first = true;
    poll_fn(|context| {
        if !mem::take(&mut is_first) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// A future that its test polls by hand.
pub struct Polled<'f, T> {
    future: Pin<Box<dyn Future<Output = T> + Send + 'f>>,
    woken: Arc<Woken>,
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl<'f, T> Polled<'f, T> {
    /// Polls `future` for as long as it wakes itself, and fails unless it is suspended then.
    #[track_caller]
    pub fn waiting(future: impl Future<Output = T> + Send + 'f) -> Self {
        let (future, woken) = (Box::pin(future), Arc::default());
        let mut polled = Self { future, woken };
        polled.waits_again();
        polled
    }

    #[track_caller]
    pub fn waits_again(&mut self) {
        assert!(self.run_until_stalled().is_none(), "it did not wait");
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// Fails unless it has been woken, and finishes with no more waiting.
    #[track_caller]
    pub fn finish(mut self) -> T {
        assert!(self.is_woken(), "its wake-up was lost");
        self.run_until_stalled().expect("it waits again")
    }

    /// Polls those that are woken until none is, and removes those that finish.
    pub fn run_woken(all: &mut Vec<Self>) {
        while all.iter().any(Self::is_woken) {
            all.retain_mut(|polled| !polled.is_woken() || polled.run_until_stalled().is_none());
        }
    }

    /// Each poll has a new waker, as if the future moved between tasks.
    fn run_until_stalled(&mut self) -> Option<T> {
        loop {
            self.woken = Arc::default();
            let waker = Waker::from(Arc::clone(&self.woken));
            match self.future.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(output) => return Some(output),
                Poll::Pending if self.is_woken() => {}
                Poll::Pending => return None,
            }
        }
    }
}

/// Runs a future that waits for nobody.
#[track_caller]
pub fn at_once<T>(future: impl Future<Output = T> + Send) -> T {
    let (future, woken) = (Box::pin(future), Arc::default());
    (Polled { future, woken }.run_until_stalled()).expect("it waits")
}
