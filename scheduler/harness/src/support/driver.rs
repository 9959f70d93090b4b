//! Runs transactions step by step, and records what happened.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use sgt_scheduler::{Error, Isolation, Options, TxnId};

use super::db::{Calls, Db, Txn};
use super::front_end::FrontEnd;
use super::merges::{Applied, take_applied};
use super::op::{Op, Reply};
use super::{Key, Rows};

pub fn logical_time() -> u64 {
    static CLOCK: AtomicU64 = AtomicU64::new(0);
    CLOCK.fetch_add(1, SeqCst)
}

/// One call, with logical times from just before and just after it.
#[derive(Clone, Debug)]
pub struct Step {
    pub txn: TxnId,
    pub op: Op,
    pub outcome: Result<Reply, Error>,
    /// The merges that ran during it.
    pub applied: Vec<Applied>,
    pub called: u64,
    pub returned: u64,
}

impl Step {
    pub fn is_blocked(&self) -> bool {
        matches!(self.outcome, Err(Error::WouldBlock { .. }))
    }
}

/// Where a history starts.
#[derive(Clone, Debug)]
pub struct Setup {
    pub front_end: FrontEnd,
    pub options: Options,
    pub isolation: Isolation,
    /// A retention limit low enough to expire transactions.
    pub limit: Option<usize>,
    /// Keys are `0..keys`.
    pub keys: Key,
    pub rows: Rows,
}

#[derive(Clone, Debug)]
pub struct History {
    pub setup: Setup,
    pub steps: Vec<Step>,
    pub final_rows: Rows,
    /// Whether calls may have overlapped, and waited unseen.
    pub threaded: bool,
}

impl History {
    pub fn conflicts(&self) -> usize {
        let failed = |step: &&Step| matches!(step.outcome, Err(Error::Conflict(_)));
        self.steps.iter().filter(failed).count()
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:?}", self.setup)?;
        for Step {
            txn, op, outcome, ..
        } in &self.steps
        {
            match outcome {
                Ok(reply) => writeln!(f, "{txn} {op:?} {reply}")?,
                Err(error) => writeln!(f, "{txn} {op:?} {error}")?,
            }
        }
        write!(f, "ends with {:?}", self.final_rows)
    }
}

impl Setup {
    pub fn new(front_end: FrontEnd, isolation: Isolation, keys: Key, rows: Rows) -> Self {
        Self {
            front_end,
            options: Options::new(),
            isolation,
            limit: None,
            keys,
            rows,
        }
    }

    pub fn open(&self) -> Box<dyn Db> {
        let mut options = self.options.clone().isolation(self.isolation);
        if let Some(limit) = self.limit {
            options = options.retention_limit(limit);
        }
        self.front_end.open(options, self.keys, &self.rows)
    }

    /// Gives each program in `turns` one call, and then lets them all finish. A call that would
    /// block is made again at the program's next turn.
    pub fn interleave(&self, programs: &[Vec<Op>], turns: &[usize]) -> History {
        let db = self.open();
        let client = |program| Client::new(&*db, Calls::ReturnAtOnce, program);
        let mut clients: Vec<_> = programs.iter().map(|program| client(program)).collect();
        let mut steps: Vec<_> = (turns.iter())
            .filter_map(|&turn| clients[turn].step())
            .collect();
        let mut idle_rounds = 0;
        loop {
            let round: Vec<_> = clients.iter_mut().filter_map(Client::step).collect();
            if round.is_empty() {
                return self.finish(&*db, steps);
            }
            let idle = round.iter().all(Step::is_blocked);
            idle_rounds = if idle { idle_rounds + 1 } else { 0 };
            assert!(idle_rounds < 3, "a deadlock went unseen: {round:#?}");
            steps.extend(round);
        }
    }

    pub fn finish(&self, db: &dyn Db, steps: Vec<Step>) -> History {
        History {
            setup: self.clone(),
            steps,
            final_rows: db.settled_rows(),
            threaded: false,
        }
    }
}

/// Runs one program, which ends in a commit or an abort, until its end or its first failure.
pub struct Client<'a> {
    db: &'a dyn Db,
    calls: Calls,
    rest: &'a [Op],
    txn: Option<Box<dyn Txn>>,
}

impl<'a> Client<'a> {
    pub fn new(db: &'a dyn Db, calls: Calls, program: &'a [Op]) -> Self {
        Self {
            db,
            calls,
            rest: program,
            txn: None,
        }
    }

    pub fn step(&mut self) -> Option<Step> {
        let &op = self.rest.first()?;
        let called = logical_time();
        let txn = self.txn.get_or_insert_with(|| match op {
            Op::BeginReadOnly => self.db.begin_read_only(self.calls),
            _ => self.db.begin(self.calls),
        });
        let id = txn.id();
        let outcome = match op {
            Op::Commit => self.txn.take()?.commit().map(|()| Reply::Done),
            _ => txn.call(op),
        };
        match outcome {
            Err(Error::WouldBlock { .. }) => {}
            Ok(_) if op != Op::Abort => self.rest = &self.rest[1..],
            _ => (self.rest, self.txn) = (&[], None),
        }
        Some(Step {
            txn: id,
            op,
            outcome,
            applied: take_applied(),
            called,
            returned: logical_time(),
        })
    }
}

/// Transactions in the notation `get 1, put 1=11 | scan`: a bar parts the steps, and a commit is
/// one more step unless the last one aborts.
pub struct Spec {
    pub programs: Vec<Vec<Op>>,
    /// The calls in each step of each transaction.
    step_lengths: Vec<Vec<usize>>,
}

impl Spec {
    pub fn parse(transactions: &[&str]) -> Self {
        let (mut programs, mut step_lengths) = (Vec::new(), Vec::new());
        for text in transactions {
            let commit = (!text.ends_with("abort")).then_some("commit");
            let steps = text.split('|').chain(commit);
            let steps: Vec<Vec<_>> =
                (steps.map(|step| step.split(',').map(Op::parse).collect())).collect();
            step_lengths.push(steps.iter().map(Vec::len).collect());
            programs.push(steps.concat());
        }
        Self {
            programs,
            step_lengths,
        }
    }

    /// The turns of every interleaving of the steps.
    pub fn interleavings(&self) -> Vec<Vec<usize>> {
        fn all(rest: &[&[usize]]) -> Vec<Vec<usize>> {
            let mut found = Vec::new();
            for (txn, steps) in rest.iter().enumerate() {
                let Some((&calls, later)) = steps.split_first() else {
                    continue;
                };
                let mut rest = rest.to_vec();
                rest[txn] = later;
                let tails = all(&rest).into_iter();
                found.extend(tails.map(|tail| [vec![txn; calls], tail].concat()));
            }
            if found.is_empty() {
                vec![vec![]]
            } else {
                found
            }
        }
        all(&Vec::from_iter(self.step_lengths.iter().map(Vec::as_slice)))
    }
}
