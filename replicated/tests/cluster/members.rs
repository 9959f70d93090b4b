//! Adding, removing and replacing nodes.

use std::fs;
use std::net::TcpListener;

use sgt_replicated::{Error, Node, NodeId, NodeOptions};
use tempfile::TempDir;

use crate::support::{Cluster, any_port, assert_says, eventually};

fn try_add(cluster: &Cluster, id: NodeId) -> Result<(), Error> {
    cluster.ask_leader(|node| node.add_node(id, cluster.network.address(id)))
}

// A busy machine can make a node look lost, so these three try again.

fn add(cluster: &Cluster, id: NodeId) {
    eventually("a node to be added", || try_add(cluster, id).ok());
}

fn remove(cluster: &Cluster, id: NodeId) {
    eventually("a node to be removed", || {
        cluster.ask_leader(|node| node.remove_node(id)).ok()
    });
}

#[track_caller]
fn assert_refused(call: impl Fn() -> Result<(), Error>, words: &str) {
    eventually(words, || {
        call()
            .unwrap_err()
            .to_string()
            .contains(words)
            .then_some(())
    });
}

fn voters(cluster: &Cluster) -> Vec<u64> {
    let peers = cluster.node(cluster.leader()).status().peers;
    assert!(peers.values().all(|peer| peer.is_voter), "{peers:?}");
    peers.keys().map(|id| id.0).collect()
}

#[test]
fn every_node_can_be_replaced_by_a_new_one() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    cluster.put(0, "from the first three");
    for (old, new) in [(1, 4), (2, 5), (3, 0)].map(|(old, new)| (NodeId(old), NodeId(new))) {
        cluster.start(new);
        for _twice in 0..2 {
            add(&cluster, new);
        }
        for _twice in 0..2 {
            remove(&cluster, old);
        }
        cluster.lose_disk(old);
    }
    assert_eq!(voters(&cluster), [0, 4, 5]);
    assert_eq!(cluster.get(0).unwrap(), "from the first three");
}

#[test]
fn a_node_that_has_lost_its_disk_has_no_vote_until_it_is_added_again() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    cluster.put(0, "kept");
    // The founder must not found another cluster either.
    for lost in [NodeId(1), NodeId(3)] {
        cluster.lose_disk(lost);
        cluster.start(lost);
        eventually("the leader to say why", || {
            let mut peers = cluster.node(cluster.leader()).status().peers;
            peers
                .remove(&lost)?
                .problem
                .filter(|problem| problem.contains("new folder"))
        });
        assert_eq!(cluster.node(lost).status().applied, 0);
        assert_refused(|| try_add(&cluster, lost), "remove it first");
        remove(&cluster, lost);
        add(&cluster, lost);
        cluster.settle();
    }
    cluster.stop(NodeId(2));
    assert_eq!(cluster.get(0).unwrap(), "kept");
}

#[test]
fn a_change_that_cannot_work_is_refused_and_changes_nothing() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    let refused = |address: &dyn ToString, words| {
        assert_refused(
            || cluster.ask_leader(|node| node.add_node(NodeId(4), address.to_string())),
            words,
        );
    };
    let silent = TcpListener::bind(any_port()).unwrap();
    refused(&silent.local_addr().unwrap(), "no answer");
    refused(&"no port", "is no address");
    refused(&cluster.network.address(NodeId(2)), "it is node 2, not 4");

    let folder = TempDir::new().unwrap();
    let alone = Node::start(NodeId(4), folder.path(), [(NodeId(4), any_port())]).unwrap();
    alone.wait_to_lead().unwrap();
    refused(&alone.status().listening_on, "another cluster");
    assert_says(alone.remove_node(NodeId(4)).unwrap_err(), "only voter");

    let down = cluster.follower();
    cluster.stop(down);
    let up = cluster.follower();
    assert_refused(
        || cluster.ask_leader(|node| node.remove_node(up)),
        "other voters can be reached",
    );
    assert_eq!(voters(&cluster), [1, 2, 3]);
    cluster.put(0, "it goes on");
}

#[test]
fn a_node_that_cannot_store_its_snapshot_is_given_up() {
    let mut cluster = Cluster::of_three(|_| NodeOptions::new());
    cluster.start(NodeId(4));
    fs::remove_dir(cluster.folder(NodeId(4)).join("transfers")).unwrap();
    assert_refused(|| try_add(&cluster, NodeId(4)), "a snapshot failed");
    assert_eq!(voters(&cluster), [1, 2, 3]);
}

/// With nobody to ask, it would found a second cluster after losing its disk.
#[test]
fn a_cluster_of_one_grows_only_once_its_node_has_other_peers() {
    let mut cluster = Cluster::planned(|_| Cluster::calm());
    let (one, two, folder) = (NodeId(1), NodeId(2), cluster.folder(NodeId(1)));
    let own_address = [(one, cluster.network.address(one))];
    let start_alone = || {
        Node::start_with(
            one,
            &folder,
            own_address,
            Cluster::calm().listen_on(any_port()),
        )
    };
    cluster.start(two);
    let alone = start_alone().unwrap();
    let db = alone.wait_to_lead().unwrap();
    db.put(&db.table("rows").unwrap(), 0_u32, "kept".to_owned())
        .unwrap();
    assert_says(
        alone
            .add_node(two, cluster.network.address(two))
            .unwrap_err(),
        "its own only peer",
    );
    drop(alone);

    cluster.start(one);
    add(&cluster, two);
    assert_eq!(cluster.get(0).unwrap(), "kept");
    cluster.settle();
    cluster.stop(one);
    assert_says(start_alone().unwrap_err(), "its own only peer");
}
