//! Three processes under kills, pauses and cut links, judged by adya, an independent checker.
//!
//! Clients append to lists and read whole lists. From what they saw, and nothing else, adya infers
//! the order of the transactions and looks for a cycle.

mod client;
mod server;
mod three;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, thread};

use adya::r#gen::{Gen, GenOpts, Rng, TxnOp, op_line};
use adya::run::Outcome;
use adya::{History, Opts, Report, Valid, Workload};
use sgt_replicated::NodeId;

use crate::support::{Cluster, eventually};
use client::Client;
use server::{Reads, serve_if_child};
use three::Three;

const CLIENTS: u64 = 6;

/// How many times longer than usual the tests run: the environment's `SGT_EFFORT`, or 1.
fn effort() -> u64 {
    env::var("SGT_EFFORT").map_or(1, |text| {
        text.parse().expect("SGT_EFFORT is a whole number")
    })
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillLeader,
    KillFollower,
    KillAll,
    PauseLeader,
    IsolateLeader,
    /// The leader can send, but hears nothing.
    DeafenLeader,
    /// The leader and one follower cannot reach each other, but both reach the third.
    CutOneLink,
}

/// What the clients have seen, in the order of real time.
struct Recorder {
    lines: Mutex<(usize, String)>,
    lists: Mutex<BTreeSet<i64>>,
    writes: AtomicU64,
    in_doubt: AtomicU64,
}

impl Recorder {
    fn record(&self, kind: &str, process: usize, ops: &[TxnOp], reads: &[Option<Vec<i64>>]) {
        let (index, lines) = &mut *self.lines.lock().unwrap();
        lines.push_str(&op_line(*index, kind, process, 0, ops, reads, true));
        *index += 1;
    }

    /// Says whether the transaction committed. After one that is in doubt, adya wants a new number
    /// for the `process`.
    fn run(&self, client: &mut Client, process: &mut usize, ops: &[TxnOp]) -> bool {
        let written = Vec::from_iter(ops.iter().filter_map(|op| match op {
            TxnOp::Append(list, _) => Some(*list),
            _ => None,
        }));
        self.lists.lock().unwrap().extend(&written);
        self.record("invoke", *process, ops, &[]);
        match client.run(ops) {
            Outcome::Ok(reads) => {
                self.record("ok", *process, ops, &reads);
                self.writes
                    .fetch_add(u64::from(!written.is_empty()), Relaxed);
                return true;
            }
            Outcome::Fail(_) => self.record("fail", *process, ops, &[]),
            Outcome::Info(_) => {
                self.record("info", *process, ops, &[]);
                self.in_doubt.fetch_add(1, Relaxed);
                *process += CLIENTS as usize + 1;
            }
        }
        false
    }

    fn wait_for_writes(&self) {
        let enough = self.writes.load(Relaxed) + 40;
        eventually("commits to go on", || {
            (self.writes.load(Relaxed) >= enough).then_some(())
        });
    }
}

/// Holds each fault until commits have gone on in spite of it, where a majority is left.
fn inflict(fault: Fault, three: &mut Three, recorder: &Recorder, rng: &mut Rng) {
    let leader = three.leader();
    let follower = NodeId((leader.0 + rng.below(2)) % 3 + 1);
    let network = three.network.clone();
    match fault {
        Fault::KillLeader | Fault::KillFollower => {
            let victim = if let Fault::KillLeader = fault {
                leader
            } else {
                follower
            };
            three.kill(victim);
            recorder.wait_for_writes();
            three.start(victim);
        }
        Fault::KillAll => {
            Cluster::FIRST.into_iter().for_each(|id| three.kill(id));
            Cluster::FIRST.into_iter().for_each(|id| three.start(id));
        }
        Fault::PauseLeader => {
            three.signal(leader, "STOP");
            recorder.wait_for_writes();
            // It wakes with readers waiting, and with nobody to tell it that it has been replaced.
            network.isolate(leader);
            three.signal(leader, "CONT");
            recorder.wait_for_writes();
        }
        Fault::IsolateLeader => network.isolate(leader),
        Fault::DeafenLeader => {
            Cluster::FIRST
                .into_iter()
                .for_each(|other| network.cut(other, leader));
        }
        Fault::CutOneLink => {
            network.cut(leader, follower);
            network.cut(follower, leader);
        }
    }
    recorder.wait_for_writes();
    network.mend();
    recorder.wait_for_writes();
}

/// Returns adya's verdict, and how many transactions were in doubt.
fn judge(reads: Reads, faults: &[Fault], seed: u64) -> (Report, u64) {
    // The log is short, so that nodes often need a snapshot.
    let mut three = Three::start_all(reads, 0);
    let recorder = Arc::new(Recorder {
        lines: Mutex::default(),
        lists: Mutex::default(),
        writes: AtomicU64::new(0),
        in_doubt: AtomicU64::new(0),
    });
    let workload = Arc::new(Mutex::new(Gen::new(GenOpts::default(), seed)));
    let is_over = Arc::new(AtomicBool::new(false));
    // The threads are not scoped, so that a failure does not wait for them.
    let clients = Vec::from_iter((0..CLIENTS).map(|number| {
        let mut client = Client::new(three.servers.clone(), seed * CLIENTS + number);
        let (recorder, workload, is_over) =
            (recorder.clone(), workload.clone(), Arc::downgrade(&is_over));
        thread::spawn(move || {
            let mut process = number as usize;
            while is_over
                .upgrade()
                .is_some_and(|is_over| !is_over.load(Relaxed))
            {
                let ops = workload.lock().unwrap().txn();
                if !recorder.run(&mut client, &mut process, &ops) {
                    thread::sleep(Duration::from_millis(10));
                }
            }
        })
    }));
    recorder.wait_for_writes();
    let mut rng = Rng::new(seed);
    faults
        .iter()
        .for_each(|&fault| inflict(fault, &mut three, &recorder, &mut rng));
    is_over.store(true, Relaxed);
    clients
        .into_iter()
        .for_each(|client| client.join().unwrap());

    // Only a read shows that an element was lost.
    let every_list = Vec::from_iter(
        recorder
            .lists
            .lock()
            .unwrap()
            .iter()
            .map(|&list| TxnOp::Read(list)),
    );
    let (mut last, mut process) = (Client::new(three.servers.clone(), seed), CLIENTS as usize);
    for lists in every_list.chunks(50) {
        eventually("a last read", || {
            recorder.run(&mut last, &mut process, lists).then_some(())
        });
    }
    let history = History::from_json(&recorder.lines.lock().unwrap().1).unwrap();
    let options = Opts {
        models: vec!["strict-serializable".to_owned()],
        ..Opts::default()
    };
    (
        adya::check(&history, Workload::ListAppend, &options),
        recorder.in_doubt.load(Relaxed),
    )
}

#[test]
fn histories_are_strictly_serializable_under_kills_pauses_and_cut_links() {
    use Fault::*;
    serve_if_child();
    for seed in 0..effort() {
        let mut faults = [
            KillLeader,
            PauseLeader,
            KillFollower,
            IsolateLeader,
            DeafenLeader,
            KillAll,
            CutOneLink,
        ];
        let turn = seed as usize % faults.len();
        faults.rotate_left(turn);
        let (report, in_doubt) = judge(Reads::Confirmed, &faults, seed);
        let examples = Vec::from_iter(report.anomalies.values().map(|found| &found[0].explanation));
        assert!(
            report.valid == Valid::True,
            "{:?}\n{examples:#?}",
            report.anomaly_types
        );
        assert!(in_doubt > 0, "no fault met a commit");
    }
}

#[test]
fn a_deposed_leader_that_serves_a_read_without_the_barrier_is_caught() {
    serve_if_child();
    let faults = [Fault::IsolateLeader, Fault::PauseLeader];
    let mut reports = (0..10).map(|seed| judge(Reads::WithoutBarrier, &faults, seed).0);
    let report = reports.find(|report| report.valid == Valid::False);
    let report = report.expect("no history was rejected");
    // A stale read is still serializable, so only real time convicts it.
    let kinds = &report.anomaly_types;
    assert!(
        kinds
            .iter()
            .all(|kind| kind.contains("realtime") || kind.contains("process")),
        "{kinds:?}"
    );
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "it needs `--release`: run `.ci/model long`"]
fn a_node_catches_up_in_the_same_memory_at_ten_times_the_rows() {
    serve_if_child();
    let [from_snapshot, from_log] = [0, u64::MAX].map(|log_bytes| {
        [30, 300].map(|megabytes| {
            let mut three = Three::start_all(Reads::Confirmed, log_bytes);
            let mut client = Client::new(three.servers.clone(), 0);
            let mut write = |group: i64| {
                let step = [TxnOp::Append(-group, 0)];
                eventually("a write", || {
                    matches!(client.run(&step), Outcome::Ok(_)).then_some(())
                });
            };
            eventually("a first snapshot", || {
                three.servers.applied(NodeId(3)).filter(|&last| last > 0)
            });
            three.kill(NodeId(3));
            if log_bytes == 0 {
                // The file is still small, so these push the node's next entry out of the log.
                (0..100).for_each(|_| write(1));
                (1..=megabytes).for_each(write);
            } else {
                // These overwrite, because a file's journal takes memory by the file's size.
                (0..megabytes).for_each(|_| write(1));
            }
            let last = eventually("a status", || three.servers.applied(three.leader()));
            three.start(NodeId(3));
            let has_all = || {
                three
                    .servers
                    .applied(NodeId(3))
                    .filter(|&applied| applied >= last)
            };
            eventually("the node to catch up", has_all);
            three.peak_memory(NodeId(3))
        })
    });
    println!("peak KiB from a snapshot: {from_snapshot:?}, and from the log: {from_log:?}");
    assert!(
        [from_snapshot, from_log]
            .iter()
            .all(|[small, large]| *large < small * 3 / 2)
    );
}
