//! Deciding whether a recorded history is serializable. It uses nothing of the scheduler.
//!
//! Every write is a read-modify-write of a value that no other write uses, so the history itself
//! says which version each transaction saw and which version replaced it. That gives the
//! dependency graph at once, and the check is that the graph has no cycle. The search in
//! `sgt_harness::serial_order` needs no such values, but cannot take thousands of transactions.

use std::collections::HashMap;

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::engine::{Key, Value};

/// Every row's first value.
pub(super) const INITIAL: Value = 0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Operation {
    pub(super) key: Key,
    pub(super) saw: Value,
    pub(super) wrote: Option<Value>,
}

/// A committed transaction, with ticks of a shared clock from before it began and after it ended.
#[derive(Clone, Debug)]
pub(super) struct Committed {
    pub(super) began: u64,
    pub(super) ended: u64,
    pub(super) operations: Vec<Operation>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Serializable,
    /// The serial order also respects real time.
    Strict,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Anomaly {
    /// A transaction saw something other than what it had itself read or written before.
    Unrepeatable(Key),
    /// A transaction saw a value that no committed transaction left behind.
    DirtyRead(Key),
    /// Two transactions replaced one version.
    LostUpdate(Key),
    Cycle,
}

/// One operation a key: what the transaction found there, and what it left.
fn net_operations(txn: &Committed) -> Result<Vec<Operation>, Anomaly> {
    let mut net: Vec<Operation> = Vec::new();
    for op in &txn.operations {
        match net.iter_mut().find(|earlier| earlier.key == op.key) {
            None => net.push(*op),
            Some(earlier) if op.saw != earlier.wrote.unwrap_or(earlier.saw) => {
                return Err(Anomaly::Unrepeatable(op.key));
            }
            Some(earlier) => earlier.wrote = op.wrote.or(earlier.wrote),
        }
    }
    Ok(net)
}

pub(super) fn check(history: &[Committed], level: Level) -> Result<(), Anomaly> {
    let mut graph = DiGraph::<(), ()>::new();
    let mut operations = Vec::new();
    for txn in history {
        let node = graph.add_node(());
        operations.extend(net_operations(txn)?.into_iter().map(|op| (node, op)));
    }

    let (mut writer, mut replacer) = (HashMap::new(), HashMap::new());
    for &(node, op) in &operations {
        let Some(wrote) = op.wrote else { continue };
        writer.insert((op.key, wrote), node);
        if replacer.insert((op.key, op.saw), node).is_some() {
            return Err(Anomaly::LostUpdate(op.key));
        }
    }
    for &(node, op) in &operations {
        let version = (op.key, op.saw);
        if op.saw != INITIAL {
            let &writer = writer.get(&version).ok_or(Anomaly::DirtyRead(op.key))?;
            graph.add_edge(writer, node, ());
        }
        if let Some(&replacer) = replacer.get(&version).filter(|&&other| other != node) {
            graph.add_edge(node, replacer, ());
        }
    }

    if level == Level::Strict {
        add_real_time(&mut graph, history);
    }
    toposort(&graph, None).map(drop).map_err(|_| Anomaly::Cycle)
}

/// Orders each end before every later beginning, through a chain of one node an end.
fn add_real_time(graph: &mut DiGraph<(), ()>, history: &[Committed]) {
    let mut events = Vec::new();
    for (index, txn) in history.iter().enumerate() {
        let node = NodeIndex::new(index);
        events.extend([(txn.began, false, node), (txn.ended, true, node)]);
    }
    events.sort_unstable();
    let mut now = graph.add_node(());
    for (_, is_end, node) in events {
        if is_end {
            let later = graph.add_node(());
            graph.extend_with_edges([(now, later), (node, later)]);
            now = later;
        } else {
            graph.add_edge(now, node, ());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(key: Key, saw: Value) -> Operation {
        let wrote = None;
        Operation { key, saw, wrote }
    }

    fn write(key: Key, saw: Value, wrote: Value) -> Operation {
        let wrote = Some(wrote);
        Operation { key, saw, wrote }
    }

    fn txn(ticks: (u64, u64), operations: &[Operation]) -> Committed {
        Committed {
            began: ticks.0,
            ended: ticks.1,
            operations: operations.to_vec(),
        }
    }

    fn overlapping(first: &[Operation], second: &[Operation]) -> Result<(), Anomaly> {
        check(&[txn((0, 2), first), txn((1, 3), second)], Level::Strict)
    }

    #[test]
    fn either_order_of_overlapping_transactions_passes() {
        let writes = [write(0, 0, 1), write(0, 1, 2), write(1, 0, 3)];
        assert_eq!(overlapping(&writes, &[read(0, 2), read(1, 3)]), Ok(()));
        assert_eq!(overlapping(&writes, &[read(0, 0), read(1, 0)]), Ok(()));
    }

    #[test]
    fn each_planted_anomaly_is_caught() {
        use Anomaly::*;
        let cases: [(&[Operation], &[Operation], Anomaly); 6] = [
            (&[write(0, 0, 1)], &[write(0, 0, 2)], LostUpdate(0)),
            (&[write(0, 0, 1)], &[read(0, 7)], DirtyRead(0)),
            (
                &[write(0, 0, 1), write(0, 1, 2)],
                &[read(0, 1)],
                DirtyRead(0),
            ),
            (
                &[write(0, 0, 1)],
                &[read(0, 0), read(0, 1)],
                Unrepeatable(0),
            ),
            (
                &[write(0, 0, 1), write(1, 0, 2)],
                &[read(0, 0), read(1, 2)],
                Cycle,
            ),
            (
                &[read(0, 0), write(1, 0, 1)],
                &[read(1, 0), write(0, 0, 2)],
                Cycle,
            ),
        ];
        for (first, second, anomaly) in cases {
            assert_eq!(overlapping(first, second), Err(anomaly));
        }
    }

    #[test]
    fn a_stale_read_breaks_only_real_time() {
        let history = [
            txn((0, 1), &[write(0, 0, 1)]),
            txn((2, 3), &[read(1, 0)]),
            txn((4, 5), &[read(0, 0)]),
        ];
        assert_eq!(check(&history, Level::Serializable), Ok(()));
        assert_eq!(check(&history, Level::Strict), Err(Anomaly::Cycle));
    }
}
