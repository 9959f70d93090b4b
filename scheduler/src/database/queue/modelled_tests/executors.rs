//! Two ways to run a task under a model checker.

use std::mem;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::sync::Mutex;
use crate::wait::{Deadline, block_on as park_until};

/// Runs `task` on this thread, and parks whenever it is suspended.
pub(super) fn block_on<T>(task: impl Future<Output = T>) -> T {
    let mut task = pin!(task);
    let poll = |waker: &Waker| match task.as_mut().poll(&mut Context::from_waker(waker)) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    };
    park_until(Deadline::Never, poll).expect("there is no deadline")
}

/// Starts `task` on this thread. After that it runs inside its waker, on whichever thread wakes it.
pub(super) fn run_in_waker(task: impl Future<Output = ()> + Send + 'static) {
    Arc::new(InWaker(Mutex::new(Stage::Suspended(Box::pin(task))))).wake();
}

struct InWaker(Mutex<Stage>);

enum Stage {
    Suspended(Pin<Box<dyn Future<Output = ()> + Send>>),
    Running,
    WokenWhileRunning,
}

impl Wake for InWaker {
    fn wake(self: Arc<Self>) {
        let mut stage = self.0.lock();
        let Stage::Suspended(mut task) = mem::replace(&mut *stage, Stage::WokenWhileRunning) else {
            return;
        };
        let waker = Waker::from(Arc::clone(&self));
        while let Stage::WokenWhileRunning = mem::replace(&mut *stage, Stage::Running) {
            drop(stage);
            let context = &mut Context::from_waker(&waker);
            if task.as_mut().poll(context).is_ready() {
                return;
            }
            stage = self.0.lock();
        }
        *stage = Stage::Suspended(task);
    }
}
