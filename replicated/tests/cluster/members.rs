//! Adding, removing and replacing nodes.

use std::net::TcpListener;

use sgt_replicated::{Error, Node, NodeId};
use tempfile::TempDir;

use crate::support::{Cluster, any_port, assert_says, eventually};

fn add(cluster: &Cluster, id: NodeId) -> Result<(), Error> {
    cluster.ask_leader(|node| node.add_node(id, cluster.network.address(id)))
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
            add(&cluster, new).unwrap();
        }
        for _twice in 0..2 {
            cluster.ask_leader(|node| node.remove_node(old)).unwrap();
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
        assert_says(add(&cluster, lost).unwrap_err(), "remove it first");
        cluster.ask_leader(|node| node.remove_node(lost)).unwrap();
        add(&cluster, lost).unwrap();
        cluster.settle();
    }
    cluster.stop(NodeId(2));
    assert_eq!(cluster.get(0).unwrap(), "kept");
}

#[test]
fn a_change_that_cannot_work_is_refused_and_changes_nothing() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    let refusal = |id, address: String| {
        cluster
            .ask_leader(|node| node.add_node(NodeId(id), &address))
            .unwrap_err()
    };
    let silent = TcpListener::bind(any_port()).unwrap();
    assert_says(
        refusal(4, silent.local_addr().unwrap().to_string()),
        "no answer",
    );
    assert_says(refusal(4, "no port".to_owned()), "is no address");
    assert_says(
        refusal(4, cluster.network.address(NodeId(2)).to_string()),
        "it is node 2, not 4",
    );

    let folder = TempDir::new().unwrap();
    let alone = Node::start(NodeId(4), folder.path(), [(NodeId(4), any_port())]).unwrap();
    alone.wait_to_lead().unwrap();
    assert_says(
        refusal(4, alone.status().listening_on.to_string()),
        "another cluster",
    );
    assert_says(alone.remove_node(NodeId(4)).unwrap_err(), "only voter");

    let down = cluster.follower();
    cluster.stop(down);
    let up = cluster.follower();
    assert_says(
        cluster.ask_leader(|node| node.remove_node(up)).unwrap_err(),
        "only 1 of the 2",
    );
    assert_eq!(voters(&cluster), [1, 2, 3]);
    cluster.put(0, "it goes on");
}
