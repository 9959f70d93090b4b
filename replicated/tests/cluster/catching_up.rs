//! Restarts, snapshots, the log's size, and files that go in and come out.

use std::time::Duration;
use std::{fs, thread};

use sgt::durable::{self, Database};
use sgt_replicated::NodeId;
use tempfile::TempDir;

use crate::support::{Cluster, assert_says, eventually};

#[test]
fn all_nodes_restart_with_all_that_was_acknowledged() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    (0..20).for_each(|key| cluster.put(key, "kept"));
    Cluster::FIRST.into_iter().for_each(|id| cluster.stop(id));
    // Any majority will do, with or without the founder.
    [NodeId(2), NodeId(3)]
        .into_iter()
        .for_each(|id| cluster.start(id));
    assert!((0..20).all(|key| cluster.get(key).unwrap() == "kept"));
}

#[test]
fn the_log_stays_short_while_a_node_is_down_and_that_node_gets_a_snapshot() {
    const VALUE: usize = 64 << 10;
    let mut cluster = Cluster::of_three(|_| Cluster::calm().log_bytes(0));
    cluster.put(7, "to be deleted");
    cluster.settle();
    let lagging = cluster.follower();
    cluster.stop(lagging);
    cluster.on_leader(|_, db| db.remove(&db.table::<u32, String>("rows")?, &7));
    let mut written = 0;
    for commits in [20, 200] {
        (0..commits).for_each(|_| cluster.put(0, &"x".repeat(VALUE)));
        written += commits * VALUE as u64;
        for id in Cluster::FIRST.into_iter().filter(|&id| id != lagging) {
            let folder = cluster.folder(id);
            let kept = eventually("the log to be trimmed", || {
                let file = fs::metadata(folder.join("data.sgt")).unwrap().len();
                let log = fs::read_dir(folder.join("log")).unwrap().flatten();
                let log: u64 = log
                    .flat_map(|file| file.metadata())
                    .map(|file| file.len())
                    .sum();
                (log <= 2 * file).then_some(log)
            });
            assert!(
                commits == 20 || kept < written / 2,
                "{kept} of {written} bytes"
            );
        }
    }
    cluster.start(lagging);
    // The snapshot is taken while commits go on.
    (100..150).for_each(|key| cluster.put(key, "later"));
    cluster.settle();
    let file = cluster.file_of(lagging);
    let rows = file.table::<u32, String>("rows").unwrap();
    let keys = file.run_read_only(|txn| rows.scan(txn, ..).map(|row| Ok(row?.0)).collect());
    assert_eq!(
        keys,
        Ok::<_, sgt::Error>(Vec::from_iter([0].into_iter().chain(100..150)))
    );
    assert_eq!(
        fs::read_dir(cluster.folder(lagging).join("transfers"))
            .unwrap()
            .count(),
        0
    );
}

#[test]
fn a_slow_follower_does_not_keep_the_log_long() {
    const KEPT: u64 = 2 << 20;
    let cluster = Cluster::of_three(|_| Cluster::calm().log_bytes(KEPT));
    let slow = cluster.follower();
    cluster.network.slow_down(slow);
    let mut most_bytes = 0;
    for _ in 0..400 {
        // The log is looked at once in a heartbeat, so the writes must not be too fast for that.
        thread::sleep(Duration::from_millis(10));
        cluster.put(0, &"x".repeat(100_000));
        let others = Cluster::FIRST.into_iter().filter(|&id| id != slow);
        most_bytes = others
            .map(|id| cluster.node(id).status().log_bytes)
            .fold(most_bytes, u64::max);
    }
    assert!(most_bytes < 12 * KEPT, "{most_bytes} bytes");
    cluster.network.mend();
    cluster.settle();
}

#[test]
fn a_cluster_starts_from_a_file_and_its_backup_is_one() {
    let folder = TempDir::new().unwrap();
    let [first, backup] = ["first.sgt", "backup.sgt"].map(|name| folder.path().join(name));
    let db = Database::open(&first).unwrap();
    db.migrate("rows", 3, |key: u32, value: String| (key, value))
        .unwrap();
    db.put(
        &db.table("rows").unwrap(),
        1_u32,
        "from the file".to_owned(),
    )
    .unwrap();
    db.close().unwrap();
    let (bytes, given) = (fs::read(&first).unwrap(), first.clone());

    let mut cluster = Cluster::of_three(move |id| match id {
        NodeId(1) => Cluster::calm().start_from(&given),
        _ => Cluster::calm(),
    });
    cluster.put(2, "from the cluster");
    assert!(fs::read(&first).unwrap() == bytes);
    fs::remove_file(&first).unwrap();
    cluster.stop(NodeId(1));
    cluster.on_leader(|_, db| db.backup_to(&backup));

    let copy = Database::open(&backup).unwrap();
    let rows = copy.table::<u32, String>("rows").unwrap();
    let found = [1, 2].map(|key| copy.get(&rows, &key).unwrap().unwrap());
    assert_eq!(found, ["from the file", "from the cluster"]);
    assert_eq!(copy.table_version("rows"), Ok(3));

    // A node's own file takes no write from outside, and is not replaced by a backup.
    let own = cluster.folder(NodeId(1)).join("data.sgt");
    let refusal = Database::open(&own).unwrap_err();
    assert!(matches!(
        durable::Error::of(&refusal),
        Some(durable::Error::Replica)
    ));
    assert_says(copy.backup_to(&own).unwrap_err(), "is a replica");
    cluster.start(NodeId(1));
    cluster.settle();
}
