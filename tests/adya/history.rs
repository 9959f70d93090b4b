//! A history of the workload: adya's verdict on it, and what it covers.

use std::collections::BTreeSet;
use std::ops::AddAssign;

use adya::history::{Mop, Op, OpType, ReadValue, Scalar};
use adya::{Opts, Report, Valid, Workload};

use crate::fronts::{Driver, Front, ListId};

/// A transaction is slow if at least this many others begin and commit while it runs.
const SLOW: usize = 10;

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Serializable,
    Strict,
}

pub(crate) struct History(adya::History);

/// Counts of the transactions that make a history worth judging.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coverage {
    pub(crate) commits: usize,
    pub(crate) aborts: usize,
    pub(crate) indeterminate: usize,
    /// [Slow](SLOW) transactions that committed, although one of those others had overwritten what they read.
    pub(crate) slow_and_overwritten: usize,
}

impl AddAssign for Coverage {
    fn add_assign(&mut self, more: Self) {
        self.commits += more.commits;
        self.aborts += more.aborts;
        self.indeterminate += more.indeterminate;
        self.slow_and_overwritten += more.slow_and_overwritten;
    }
}

impl History {
    /// Takes the JSON `lines` of clients that have all stopped, and the front end that has their lists now.
    ///
    /// A transaction that never returned becomes indeterminate. A last one reads every list, because only
    /// a read shows adya where an element stands in its list, or that it was lost.
    pub(crate) fn complete(lines: &str, front: &dyn Front) -> Self {
        let mut history = adya::History::from_json(lines).unwrap();
        let unanswered = history.ops.iter().zip(&history.pair);
        let unanswered = unanswered.filter(|(_, answer)| answer.is_none());
        let indeterminate = Vec::from_iter(unanswered.map(|(invocation, _)| Op {
            kind: OpType::Info,
            ..invocation.clone()
        }));
        history.ops.extend(indeterminate);
        let last_read = read_every_list(&mut history, front);
        for kind in [OpType::Invoke, OpType::Ok] {
            history.ops.push(Op {
                index: 0,
                kind,
                process: Some(-1),
                value: last_read.clone(),
                time: None,
            });
        }
        // adya names a transaction by its index, and each life of a killed process counts from 0.
        for (index, op) in (0..).zip(&mut history.ops) {
            op.index = index;
        }
        Self(adya::History::from_ops(history.ops, history.interner))
    }

    pub(crate) fn judge(&self, level: Level) -> Report {
        let model = match level {
            Level::Serializable => "serializable",
            Level::Strict => "strict-serializable",
        };
        let options = Opts {
            models: vec![model.to_owned()],
            ..Opts::default()
        };
        adya::check(&self.0, Workload::ListAppend, &options)
    }

    #[track_caller]
    pub(crate) fn assert_is(&self, level: Level) {
        let report = self.judge(level);
        let examples = report.anomalies.values().map(|found| &found[0].explanation);
        assert!(
            report.valid == Valid::True,
            "{:?}\n{}",
            report.anomaly_types,
            String::from_iter(examples.map(|text| format!("{text}\n")))
        );
    }

    pub(crate) fn coverage(&self) -> Coverage {
        let ops = &self.0.ops;
        let ending_in = |kind| (0..ops.len()).filter(move |&end| ops[end].kind == kind);
        Coverage {
            commits: ending_in(OpType::Ok).count(),
            aborts: ending_in(OpType::Fail).count(),
            indeterminate: ending_in(OpType::Info).count(),
            slow_and_overwritten: ending_in(OpType::Ok)
                .filter(|&end| self.is_slow_and_overwritten(end))
                .count(),
        }
    }

    /// `end` is the position of the transaction's commit.
    fn is_slow_and_overwritten(&self, end: usize) -> bool {
        let adya::History { ops, pair, .. } = &self.0;
        let start = pair[end].expect("a commit has an invocation");
        let is_within = |&other: &usize| ops[other].kind == OpType::Ok && pair[other] > Some(start);
        let others = Vec::from_iter((start..end).filter(is_within));
        let mut steps_of_others = others.iter().flat_map(|&other| &ops[other].value);
        others.len() >= SLOW
            && steps_of_others.any(|step| ops[end].value.iter().any(|own| misses(own, step)))
    }
}

/// Whether `read` returned a list without the element that `append` added to it.
fn misses(read: &Mop, append: &Mop) -> bool {
    let (Mop::Read { value: found, .. }, Mop::Append { value: element, .. }) = (read, append)
    else {
        return false;
    };
    read.key() == append.key() && matches!(found, ReadValue::List(list) if !list.contains(element))
}

fn read_every_list(history: &mut adya::History, front: &dyn Front) -> Vec<Mop> {
    let keys = BTreeSet::from_iter(history.ops.iter().flat_map(|op| &op.value).map(Mop::key));
    let (names, mut reads) = (&mut history.interner, Vec::new());
    let outcome = front.run_read_only(Driver::Bare, &mut |txn| {
        for &key in &keys {
            let &Scalar::Int(list) = names.get(key) else {
                unreachable!("the workload's keys are numbers")
            };
            let elements = txn.read(ListId(list))?.into_iter().map(Scalar::Int);
            let value = ReadValue::List(elements.map(|element| names.intern(element)).collect());
            reads.push(Mop::Read { key, value });
        }
        Ok(())
    });
    outcome.unwrap();
    reads
}
