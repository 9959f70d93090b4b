//! What a node is started with.

use std::fs;
use std::time::Duration;

use sgt::durable::Database;
use sgt_replicated::{Error, Node, NodeId, NodeOptions, Tls};
use tempfile::TempDir;

use crate::support::{Authority, Cluster, any_port, assert_says, eventually};

const HERE: &str = "127.0.0.1:0";

/// No start that this is used for gets as far as calling a peer.
fn refusal(id: u64, peers: &[(u64, &str)], options: NodeOptions) -> Error {
    let folder = TempDir::new().unwrap();
    let peers = peers.iter().map(|&(id, address)| (NodeId(id), address));
    Node::start_with(NodeId(id), folder.path(), peers, options).unwrap_err()
}

#[test]
fn wrong_peers_and_options_are_refused_with_the_cause() {
    let (new, alone) = (NodeOptions::new, [(1, HERE)]);
    assert_says(refusal(2, &alone, new()), "must include this node");
    assert_says(
        refusal(1, &[(1, HERE), (1, "localhost:0")], new()),
        "two peers have the id 1",
    );
    assert_says(
        refusal(1, &[(1, HERE), (2, HERE)], new()),
        "two peers have the address",
    );
    for address in [
        "",
        "7001",
        "localhost",
        ":7001",
        "localhost:70000",
        "http://localhost:0",
    ] {
        assert_says(refusal(1, &[(1, address)], new()), "is no address");
    }
    for address in ["0.0.0.0:0", "[::]:0", "node.invalid:0"] {
        assert_says(refusal(1, &[(1, address)], new()), "need TLS");
    }
    assert_says(
        refusal(1, &alone, new().listen_on(([0; 4], 0).into())),
        "need TLS",
    );
    assert_says(
        refusal(1, &alone, new().cluster_name("my shop")),
        "must be a DNS name",
    );
    for timeout in [Duration::ZERO, Duration::MAX] {
        assert_says(
            refusal(1, &alone, new().timeout(timeout)),
            "the timeout must be",
        );
    }
    assert_says(
        refusal(1, &alone, new().start_from("missing.sgt")),
        "cannot start from missing.sgt",
    );
    let second = [(1, "localhost:0"), (2, HERE)];
    assert_says(
        refusal(2, &second, new().start_from("any.sgt")),
        "only node 1 can",
    );
}

#[test]
fn a_certificate_that_peers_would_refuse_is_refused_at_the_start() {
    let (authority, other) = (Authority::new(), Authority::new());
    let with = |tls| refusal(1, &[(1, HERE)], NodeOptions::new().tls(tls));
    assert_says(with(authority.tls("node-2.sgt")), "as that of node-1.sgt");
    let (certificate, key) = other.sign("node-1.sgt");
    assert_says(
        with(Tls::from_pem(&authority.pem(), &certificate, &key).unwrap()),
        "certificate",
    );
    let unreadable =
        |authority, certificate, key| Tls::from_pem(authority, certificate, key).unwrap_err();
    let (pem, other_key) = (other.pem(), other.sign("node-1.sgt").1);
    assert_says(unreadable(b"text", &certificate, &key), "authority");
    assert_says(unreadable(&pem, &key, &key), "TLS certificate");
    assert_says(unreadable(&pem, &certificate, &certificate), "TLS key");
    assert_says(unreadable(&pem, &certificate, &other_key), "TLS key");
}

#[test]
fn a_folder_serves_one_node_and_only_when_it_is_whole() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("node");
    let start =
        |id, options| Node::start_with(NodeId(id), &path, [(NodeId(id), any_port())], options);
    let node = start(1, NodeOptions::new()).unwrap();
    let db = node.wait_to_lead().unwrap();
    db.put(&db.table("rows").unwrap(), 1, 1).unwrap();
    assert_says(
        start(1, NodeOptions::new()).unwrap_err(),
        "cannot use the folder",
    );
    let taken = NodeOptions::new().listen_on(node.status().listening_on);
    assert_says(refusal(1, &[(1, HERE)], taken), "cannot listen on");
    db.backup_to(folder.path().join("backup")).unwrap();
    drop(node);

    assert_says(
        start(2, NodeOptions::new()).unwrap_err(),
        "belongs to node 1",
    );
    assert_says(
        start(1, NodeOptions::new().cluster_name("shop")).unwrap_err(),
        "cluster \"sgt\"",
    );
    let aside = folder.path().join("aside");
    for (part, words) in [("log", "lost its log"), ("data.sgt", "lost data.sgt")] {
        fs::rename(path.join(part), &aside).unwrap();
        for _twice in 0..2 {
            assert_says(start(1, NodeOptions::new()).unwrap_err(), words);
        }
        if part == "data.sgt" {
            fs::copy(folder.path().join("backup"), path.join(part)).unwrap();
            assert_says(start(1, NodeOptions::new()).unwrap_err(), "rows of its own");
        }
        drop(fs::remove_dir_all(path.join(part)));
        fs::rename(&aside, path.join(part)).unwrap();
    }
    let node = start(1, NodeOptions::new()).unwrap();
    let db: Database = node.wait_to_lead().unwrap();
    assert_eq!(
        db.get(&db.table::<i32, i32>("rows").unwrap(), &1),
        Ok(Some(1))
    );
}

#[test]
fn a_cluster_begins_once_all_its_peers_run_and_the_founder_says_whom_it_waits_for() {
    let mut cluster = Cluster::planned(|_| Cluster::calm());
    [NodeId(1), NodeId(2)]
        .into_iter()
        .for_each(|id| cluster.start(id));
    eventually("the founder to miss only node 3", || {
        let peers = cluster.node(NodeId(1)).status().peers;
        let missed = peers.values().map(|peer| peer.problem.is_some());
        missed.eq([false, false, true]).then_some(())
    });
    assert!(matches!(
        cluster.node(NodeId(1)).database(),
        Err(Error::NotLeader { leader: None, .. })
    ));
    cluster.stop(NodeId(1));
    [NodeId(3), NodeId(1)]
        .into_iter()
        .for_each(|id| cluster.start(id));
    cluster.put(1, "begun");
}

#[tokio::test]
async fn a_node_starts_and_stops_inside_a_task() {
    let folder = TempDir::new().unwrap();
    let node = Node::start(NodeId(1), folder.path(), [(NodeId(1), any_port())]).unwrap();
    let db = tokio::spawn({
        let node = node.clone();
        async move { node.wait_to_lead_async().await }
    });
    let db = db.await.unwrap().unwrap();
    let rows = db.table::<u32, u32>("rows").unwrap();
    // These are more blocking calls than tokio's budget for a task has room for.
    (0..200).for_each(|key| assert_eq!(db.get(&rows, &key), Ok(None)));
    db.put_async(&rows, 1, 1).await.unwrap();
    node.shutdown_async().await.unwrap();
}
