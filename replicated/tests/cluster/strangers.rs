//! Callers that are refused, and that change nothing.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use ciborium::{Value, cbor};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use sgt_replicated::{Node, NodeId, NodeOptions};
use tempfile::TempDir;

use crate::support::{Authority, Cluster, PATIENCE, any_port, assert_says, eventually};

fn connect(address: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn framed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn message(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    framed(&bytes)
}

/// Sends `bytes`, and returns the answer, or `None` if the node closes the connection instead.
fn exchange(stream: &mut (impl Read + Write), bytes: &[u8]) -> Option<Value> {
    let mut length = [0; 4];
    let outcome = stream
        .write_all(bytes)
        .and_then(|()| stream.read_exact(&mut length));
    if let Err(error) = outcome {
        use std::io::ErrorKind::{TimedOut, WouldBlock};
        assert!(
            ![TimedOut, WouldBlock].contains(&error.kind()),
            "the node kept the connection"
        );
        return None;
    }
    ciborium::from_reader(stream.take(u32::from_be_bytes(length).into())).ok()
}

fn hello(protocol: u64, name: &str, from: u64, as_member: Value) -> Vec<u8> {
    let fields = cbor!({
        "protocol" => protocol, "cluster_name" => name, "from" => from, "to" => 1, "as_member" => as_member,
    });
    message(&fields.unwrap())
}

#[derive(Debug, serde::Deserialize)]
struct Welcome {
    folder: u64,
    cluster: Option<u64>,
}

fn greeting(stream: &mut (impl Read + Write), hello: &[u8]) -> Result<Welcome, String> {
    exchange(stream, hello).map_or(Err("closed".to_owned()), |value| {
        value.deserialized().unwrap()
    })
}

/// A cluster of one, whose timeout is so long that a test fails if a refusal waits for it.
fn patient_node(options: NodeOptions) -> (Node, SocketAddr, TempDir) {
    let (folder, options) = (TempDir::new().unwrap(), options.timeout(PATIENCE * 2));
    let node =
        Node::start_with(NodeId(1), folder.path(), [(NodeId(1), any_port())], options).unwrap();
    node.wait_to_lead().unwrap();
    let address = node.status().listening_on;
    (node, address, folder)
}

#[test]
fn oversized_and_malformed_messages_close_the_connection_and_change_nothing() {
    let (node, address, folder) = patient_node(NodeOptions::new());
    let db = node.database().unwrap();
    let rows = db.table::<u32, u32>("rows").unwrap();
    db.put(&rows, 1, 1).unwrap();
    let garbage = [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        u32::MAX.to_be_bytes().to_vec(),
        (4_u32 << 20).to_be_bytes().to_vec(),
        framed(b""),
        framed(&[0x81; 2000]),
        framed(&[0x5b, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]),
        message(&cbor!({"from" => "nobody"}).unwrap()),
    ];
    for bytes in &garbage {
        assert_eq!(exchange(&mut connect(address), bytes), None);
    }

    let greet = |hello: &[u8]| greeting(&mut connect(address), hello);
    let Welcome {
        folder: own,
        cluster,
    } = greet(&hello(1, "sgt", 2, Value::Null)).unwrap();
    let as_member = |cluster, folder| hello(1, "sgt", 2, cbor!([cluster, folder]).unwrap());
    let cluster = cluster.unwrap();
    assert_says(
        greet(&hello(2, "sgt", 2, Value::Null)).unwrap_err(),
        "version 1",
    );
    assert_says(
        greet(&hello(1, "shop", 2, Value::Null)).unwrap_err(),
        "another name",
    );
    assert_says(
        greet(&as_member(cluster ^ 1, own)).unwrap_err(),
        "another cluster",
    );
    assert_says(
        greet(&as_member(cluster, own ^ 1)).unwrap_err(),
        "new folder",
    );

    // Each has a later term, so it would depose the leader if it reached openraft.
    let request = |vote: (u64, u64, bool), ask: Value| {
        message(&cbor!({"vote" => vote, "ask" => ask}).unwrap())
    };
    let append = |vote, previous: (u64, u64, u64), entries: &[(u64, u64, u64)]| {
        let entries = Vec::from_iter(entries.iter().map(|id| (id, "Blank")));
        request(vote, cbor!({"Append" => {"previous" => previous, "entries" => entries, "committed" => null}}).unwrap())
    };
    let members =
        cbor!({"voters" => [[2]], "members" => {2 => {"address" => "", "folder" => 0}}}).unwrap();
    let position = cbor!({"applied" => [9, 2, 99], "membership" => [[9, 2, 9], members]}).unwrap();
    let install = cbor!({"Install" => {"position" => position, "bytes" => 5000}}).unwrap();
    let elected = (9, 2, true);
    let unsound = [
        append((9, 2, false), (0, 1, 0), &[]),
        append((9, 3, true), (0, 1, 0), &[]),
        append((u64::MAX, 2, true), (0, 1, 0), &[]),
        append(elected, (0, 1, 0), &[(9, 2, 2)]),
        append(elected, (0, 1, 0), &[(9, 2, 1), (8, 2, 2)]),
        append(elected, (0, 1, 0), &[(10, 2, 1)]),
        append(elected, (9, 2, u64::MAX), &[(9, 2, 0)]),
        [request(elected, install), vec![7; 5000]].concat(),
    ];
    let as_peer = |bytes: &[u8]| {
        let mut socket = connect(address);
        greeting(&mut socket, &as_member(cluster, own)).unwrap();
        exchange(&mut socket, bytes)
    };
    for bytes in garbage.iter().chain(&unsound) {
        assert_eq!(as_peer(bytes), None);
    }
    assert_eq!(db.get(&rows, &1), Ok(Some(1)));
    assert_eq!(
        folder.path().join("transfers").read_dir().unwrap().count(),
        0
    );

    // A sound one does depose it, which shows that the others were well formed but for one fault.
    assert!(as_peer(&append(elected, (0, 1, 0), &[])).is_some());
    assert!(db.get(&rows, &1).is_err());
}

#[test]
fn idle_strangers_keep_no_peer_out() {
    let (_node, address, _folder) = patient_node(NodeOptions::new());
    let mut idle = Vec::from_iter((0..100).map(|_| connect(address)));
    assert!(greeting(&mut connect(address), &hello(1, "sgt", 2, Value::Null)).is_ok());
    assert_eq!(exchange(&mut idle[0], b""), None);
}

#[test]
fn under_tls_only_the_named_node_of_this_cluster_is_let_in() {
    let (authority, other) = (Authority::new(), Authority::new());
    let (_node, address, _folder) =
        patient_node(NodeOptions::new().tls(authority.tls("node-1.sgt")));
    let from_2 = hello(1, "sgt", 2, Value::Null);
    let greet = |signed: Option<(Vec<u8>, Vec<u8>)>| {
        let mut roots = RootCertStore::empty();
        roots
            .add(CertificateDer::from_pem_slice(&authority.pem()).unwrap())
            .unwrap();
        #[allow(deprecated, reason = "the nodes use ring too")]
        let config = ClientConfig::builder().with_root_certificates(roots);
        let config = match signed {
            None => config.with_no_client_auth(),
            Some((certificate, key)) => {
                let chain = vec![CertificateDer::from_pem_slice(&certificate).unwrap()];
                config
                    .with_client_auth_cert(chain, PrivateKeyDer::from_pem_slice(&key).unwrap())
                    .unwrap()
            }
        };
        let tls = ClientConnection::new(Arc::new(config), "node-1.sgt".try_into().unwrap());
        greeting(
            &mut StreamOwned::new(tls.unwrap(), connect(address)),
            &from_2,
        )
    };
    assert!(greet(Some(authority.sign("node-2.sgt"))).is_ok());
    assert_says(greet(None).unwrap_err(), "closed");
    assert_says(greet(Some(other.sign("node-2.sgt"))).unwrap_err(), "closed");
    for name in ["node-3.sgt", "node-2.shop"] {
        assert_says(
            greet(Some(authority.sign(name))).unwrap_err(),
            "not that of node 2",
        );
    }
    let in_the_clear = exchange(&mut connect(address), &from_2);
    assert!(in_the_clear.is_none_or(|alert| !alert.is_map()));
}

#[test]
fn a_cluster_runs_over_tls_and_calls_no_impostor() {
    let (authority, other) = (Authority::new(), Authority::new());
    let mut cluster = Cluster::of_three(move |id| {
        let (options, name) = (
            Cluster::calm().cluster_name("shop"),
            format!("node-{id}.shop"),
        );
        match id.0 {
            4 => options.tls(other.tls(&name)),
            5 => options,
            _ => options.tls(authority.tls(&name)),
        }
    });
    cluster.put(1, &"x".repeat(2 << 20));
    for (id, words) in [(NodeId(4), "certificate"), (NodeId(5), "TLS")] {
        cluster.start(id);
        eventually("the refusal's cause", || {
            let refusal = cluster.ask_leader(|node| node.add_node(id, cluster.network.address(id)));
            refusal
                .unwrap_err()
                .to_string()
                .contains(words)
                .then_some(())
        });
    }
    let leader = cluster.leader();
    cluster.stop(leader);
    assert_eq!(cluster.get(1).unwrap().len(), 2 << 20);
}
