//! Recording concurrent calls, and judging them with todc-utils' linearizability checker.

use std::sync::Mutex;

use sgt_sync::atomic::{Ordering::SeqCst, fence};
use todc_utils::specifications::Specification;
use todc_utils::{Action, History, WGLChecker};

use crate::specification::{Call, Model, Reply, Subject};

/// The checker reads a call's reply from its response.
type Operation = (Call, Option<Reply>);

impl<const ACYCLIC: bool> Specification for Model<ACYCLIC> {
    type State = Self;
    type Operation = Operation;

    fn init() -> Self {
        Self::default()
    }

    fn apply((call, reply): &Operation, state: &Self) -> (bool, Self) {
        let mut next = state.clone();
        (
            next.step(*call, reply.as_ref().expect("a response has its reply")),
            next,
        )
    }
}

/// Calls and responses in the order of real time.
#[derive(Debug, Default)]
pub(crate) struct Recorder(Mutex<Vec<(usize, Action<Operation>)>>);

impl Recorder {
    pub(crate) fn record(&self, thread: usize, call: Call, perform: impl FnOnce() -> Reply) {
        self.0
            .lock()
            .unwrap()
            .push((thread, Action::Call((call, None))));
        let response = Action::Response((call, Some(perform())));
        // With the fence that starts each operation, this makes the recorded order one that a
        // model of weak memory respects too.
        fence(SeqCst);
        self.0.lock().unwrap().push((thread, response));
    }

    pub(crate) fn run(&self, thread: usize, graph: &dyn Subject, calls: &[Call]) {
        for &call in calls {
            self.record(thread, call, || call.apply(graph));
        }
    }

    /// Records a test of every vertex and edge among `keys`, so that the final state is judged too.
    pub(crate) fn inspect(&self, graph: &dyn Subject, keys: &[u8]) {
        for &from in keys {
            self.run(0, graph, &[Call::ContainsVertex(from)]);
            for &to in keys {
                self.run(0, graph, &[Call::ContainsEdge(from, to)]);
            }
        }
    }

    pub(crate) fn is_linearizable<const ACYCLIC: bool>(&self) -> bool {
        let history = History::from_actions(self.0.lock().unwrap().clone());
        WGLChecker::<Model<ACYCLIC>>::is_linearizable(history)
    }
}
