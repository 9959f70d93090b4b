//! One execution: scripts run on a front end, then every promise checked.
//!
//! - Some serial order explains what committed, and respects real time if the isolation level does.
//! - Each transaction that did not commit saw the result of some committed ones, run serially.
//! - Each edge of a reported cycle joins accesses that were made.
//! - In the store and the STM, no plain read met a conflict, and no cycle rests on a commit that
//!   failed too.
//! - No vertex, edge, key or old value is left.
//!
//! The bookkeeping uses real atomics and locks, which a checker does not see, so it adds no order
//! between the modelled threads.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sgt_scheduler::{Attempts, Error, Isolation, Options, TxnId};

use crate::explore::thread;
use crate::fronts::{Accessor, Census, FrontEnd};
use crate::history::{Call, History, Observed, Seen};
use crate::script::{Access, Form, KEYS, Step};

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) isolation: Isolation,
    pub(crate) retention_limit: usize,
    /// For ever, by default: a wait that times out would hide a lost wake-up.
    pub(crate) claim_wait: Duration,
    /// Runs first, alone. The threads may go on with what it leaves open.
    pub(crate) setup: Vec<Step>,
    pub(crate) threads: Vec<Vec<Step>>,
    /// Runs alone, once the threads have ended.
    pub(crate) ending: Vec<Step>,
}

impl Plan {
    pub(crate) fn new(setup: Vec<Step>, threads: Vec<Vec<Step>>) -> Self {
        Self {
            isolation: Isolation::StrictSerializable,
            retention_limit: usize::MAX,
            claim_wait: Duration::MAX,
            setup,
            threads,
            ending: Vec::new(),
        }
    }
}

struct Execution<F: FrontEnd> {
    front: F,
    census: Census,
    /// Whether every transaction is a helper's, so that priority always works.
    has_only_helpers: bool,
    ticks: AtomicU32,
    open: Mutex<BTreeMap<usize, (F::Txn, Observed)>>,
    ended: Mutex<Vec<Observed>>,
}

impl<F: FrontEnd> Execution<F> {
    fn tick(&self) -> u32 {
        self.ticks.fetch_add(1, Relaxed)
    }

    fn perform(&self, script: &[Step]) {
        for step in script {
            match *step {
                Step::Begin(number) => self.keep(number, self.begin(false)),
                Step::BeginReadOnly(number) => self.keep(number, self.begin(true)),
                Step::Access(number, access, form) => {
                    let (mut txn, mut observed) = self.take(number);
                    let _ = self.access(&mut txn, &mut observed, access, form);
                    self.keep(number, (txn, observed));
                }
                Step::Commit(number) => {
                    let (txn, mut observed) = self.take(number);
                    observed.commit = Some(self.front.commit(txn).map(|()| self.tick()));
                    self.ended.lock().unwrap().push(observed);
                }
                Step::Abort(number) => {
                    let (txn, observed) = self.take(number);
                    self.front.abort(txn);
                    self.ended.lock().unwrap().push(observed);
                }
                Step::Run(ref accesses) => self.run(accesses, false),
                Step::RunFirst(ref accesses) => self.run(accesses, true),
            }
        }
    }

    fn begin(&self, read_only: bool) -> (F::Txn, Observed) {
        let began = self.tick();
        let txn = self.front.begin(read_only);
        let observed = observe(txn.id(), began);
        (txn, observed)
    }

    fn take(&self, number: usize) -> (F::Txn, Observed) {
        let open = self.open.lock().unwrap().remove(&number);
        open.unwrap_or_else(|| self.begin(false))
    }

    fn keep(&self, number: usize, open: (F::Txn, Observed)) {
        self.open.lock().unwrap().insert(number, open);
    }

    fn access(
        &self,
        txn: &mut dyn Accessor,
        observed: &mut Observed,
        access: Access,
        form: Form,
    ) -> Result<Seen, Error> {
        let access = match access {
            Access::Merge(key) if !F::IS_VERSIONED => Access::Update(key),
            access => access,
        };
        let number = self.tick();
        let outcome = txn.access(access, form, self.census.value(number));
        observed.calls.push(Call {
            access,
            number,
            outcome: outcome.clone(),
        });
        outcome
    }

    fn run(&self, accesses: &[Access], has_priority: bool) {
        let began = self.tick();
        let read_only = accesses.iter().all(|access| access.written().is_none());
        let mut attempts = Vec::new();
        let policy = match has_priority {
            true => Some(Attempts::with_priority(Duration::MAX)),
            false => (!read_only).then(Attempts::new),
        };
        let outcome = self.front.run(policy, &mut |txn| {
            let observed = attempts.push_mut(observe(txn.id(), began));
            (accesses.iter()).try_for_each(|&access| {
                self.access(txn, observed, access, Form::Blocking).map(drop)
            })
        });
        assert!(!outcome.as_ref().is_err_and(Error::is_retryable));
        // Under a checker one failure earns priority, and two earn the last resort.
        assert!(
            !self.has_only_helpers || attempts.len() <= 3,
            "starved: {attempts:#?}"
        );
        attempts.last_mut().unwrap().commit = Some(outcome.map(|()| self.tick()));
        self.ended.lock().unwrap().append(&mut attempts);
    }
}

fn observe(id: TxnId, began: u32) -> Observed {
    Observed {
        id,
        began,
        calls: Vec::new(),
        commit: None,
    }
}

/// Runs `plan` once. The checker itself reports a deadlock.
pub(crate) fn execute<F: FrontEnd>(plan: &Plan) {
    let options = Options::new()
        .isolation(plan.isolation)
        .retention_limit(plan.retention_limit)
        .claim_wait(plan.claim_wait);
    let census = Census::default();
    let execution = Arc::new(Execution {
        front: F::new(options, plan.retention_limit, &census),
        census,
        has_only_helpers: (plan.threads.iter().flatten().chain(&plan.setup))
            .all(|step| matches!(step, Step::Run(_) | Step::RunFirst(_))),
        ticks: AtomicU32::new(1),
        open: Mutex::default(),
        ended: Mutex::default(),
    });
    execution.perform(&plan.setup);
    let spawn = |script: &Vec<Step>| {
        let (execution, script) = (Arc::clone(&execution), script.clone());
        thread::spawn(move || execution.perform(&script))
    };
    let others: Vec<_> = plan.threads[1..].iter().map(spawn).collect();
    execution.perform(&plan.threads[0]);
    others.into_iter().for_each(|other| other.join().unwrap());
    execution.perform(&plan.ending);
    // Whatever is still open ends now, in order.
    let open: Vec<_> = execution.open.lock().unwrap().keys().copied().collect();
    execution.perform(&open.into_iter().map(Step::Commit).collect::<Vec<_>>());

    if let Err(fault) = judge(&execution, plan) {
        let txns = execution.ended.lock().unwrap();
        let lines: String = txns.iter().map(|txn| format!("\n{txn:?}")).collect();
        panic!("{}: {fault}\n{plan:?}{lines}", std::any::type_name::<F>());
    }
}

fn judge<F: FrontEnd>(execution: &Execution<F>, plan: &Plan) -> Result<(), String> {
    // Measured first: a later transaction could tidy up what the race left behind.
    let stats = execution.front.stats();
    let (values, keys) = (execution.census.alive(), execution.front.tracked_keys());
    execution.run(&KEYS.map(Access::Read), false);
    let txns = execution.ended.lock().unwrap();
    let history = History {
        txns: &txns,
        isolation: plan.isolation,
    };
    history.verify()?;
    if F::IS_VERSIONED {
        history.verify_readers_never_conflict()?;
        history.verify_commits_add_all_edges_or_none()?;
    }
    let finds_entry = |call: &&Call| call.outcome.as_ref().is_ok_and(|seen| !seen.is_empty());
    let present = txns
        .last()
        .unwrap()
        .calls
        .iter()
        .filter(finds_entry)
        .count();
    let kept = if F::IS_VERSIONED { present } else { 0 };
    assert_eq!(stats.retained_bytes, 0);
    let graph = (stats.vertices, stats.edges, stats.retained);
    if graph != (0, 0, 0) || values != kept || keys.is_some_and(|keys| keys != kept) {
        return Err(format!(
            "left behind: {stats:?}, {values} values and {keys:?} keys for {present} entries"
        ));
    }
    Ok(())
}
