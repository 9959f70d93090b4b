//! Three nodes beside one durable database, all in this process and syncing to one disk.
//!
//! `cargo bench` prints the table of the manual. The folders are made in `TMPDIR`.

use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use sgt::Table;
use sgt::durable::Database;
use sgt_replicated::{Node, NodeId};

const ROWS: u64 = 1_000_000;
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(1);

type Rows = Table<u64, u64>;
type Step = fn(&Database, &Rows, u64) -> Result<(), sgt::Error>;

fn add(db: &Database, rows: &Rows, key: u64) -> Result<(), sgt::Error> {
    db.run(|txn| rows.update(txn, &key, |count| Some(count? + 1)))
}

const CASES: [(&str, usize, Step); 5] = [
    ("1 committer", 1, add),
    ("64 committers", 64, add),
    ("64 committers, one key", 64, |db, rows, _| add(db, rows, 0)),
    ("1 reader", 1, |db, rows, key| db.get(rows, &key).map(drop)),
    ("64 readers", 64, |db, rows, key| {
        db.get(rows, &key).map(drop)
    }),
];

fn fill(db: &Database) -> Result<Rows, sgt::Error> {
    let rows = db.table("rows")?;
    for first in (0..ROWS).step_by(10_000) {
        db.run(|txn| (first..first + 10_000).try_for_each(|key| rows.put(txn, key, 0)))?;
    }
    Ok(rows)
}

/// Transactions in a second.
fn rate(db: &Database, rows: &Rows, threads: usize, step: Step) -> f64 {
    let (is_over, began) = (AtomicBool::new(false), Instant::now());
    let work = || {
        let keys = std::iter::repeat_with(|| rand::random_range(0..ROWS));
        let steps = keys
            .take_while(|_| !is_over.load(Relaxed))
            .map(|key| step(db, rows, key));
        steps.map(Result::unwrap).count()
    };
    let done: usize = thread::scope(|scope| {
        let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(work)));
        thread::sleep(ROUND);
        is_over.store(true, Relaxed);
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    });
    done as f64 / began.elapsed().as_secs_f64()
}

fn median(mut figures: [f64; ROUNDS]) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[ROUNDS / 2]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let ports = [1, 2, 3].map(|id| (NodeId(id), TcpListener::bind("127.0.0.1:0").unwrap()));
    let peers = ports.map(|(id, port)| (id, port.local_addr().unwrap()));
    let start = |(id, _): (NodeId, _)| Node::start(id, folder.path().join(id.to_string()), peers);
    let nodes = peers
        .map(start)
        .into_iter()
        .collect::<Result<Vec<_>, _>>()?;
    let databases = [
        Database::open(folder.path().join("alone.sgt"))?,
        nodes[0].wait_to_lead()?,
    ];
    let tables = [fill(&databases[0])?, fill(&databases[1])?];

    // The rounds take turns, so that a change in the machine's speed meets every case.
    let rounds = [(); ROUNDS].map(|()| {
        CASES.map(|(_, threads, step)| {
            [0, 1].map(|side| rate(&databases[side], &tables[side], threads, step))
        })
    });
    println!("| Transactions in a second | One file | Three nodes | Ratio |\n|---|---|---|---|");
    let mut replicated = Vec::new();
    for (case, (name, ..)) in CASES.iter().enumerate() {
        let [alone, three] = [0, 1].map(|side| median(rounds.map(|round| round[case][side])));
        println!(
            "| {name} | {alone:.0} | {three:.0} | {:.3} |",
            three / alone
        );
        replicated.push(three);
    }
    println!(
        "\n64 committers on one key / 1 committer: {:.1}",
        replicated[2] / replicated[0]
    );
    println!(
        "64 readers / 1 reader: {:.1}",
        replicated[4] / replicated[3]
    );

    nodes[0].shutdown()?;
    let brief = Duration::from_millis(1);
    let next = nodes[1..]
        .iter()
        .cycle()
        .find_map(|node| node.wait_to_lead_timeout(brief).ok());
    let began = Instant::now();
    next.ok_or("no node is left")?.table::<u64, u64>("rows")?;
    println!("A new leader loads the table in {:.2?}", began.elapsed());
    Ok(())
}
