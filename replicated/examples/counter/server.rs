//! One node, and its service. Requests and answers are lines of text.
//!
//! | Request | Meaning |
//! |---|---|
//! | `add CLIENT NUMBER` | Add one, unless this client's request of this number has been counted |
//! | `get` | Read the count |
//!
//! | Answer | Meaning |
//! |---|---|
//! | `count N` | Done |
//! | `leader ID` | Send it again, to that node |
//! | `later` | Send it again, to any node |

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::thread;

use sgt::Table;
use sgt::durable::Database;
use sgt_replicated::{Error, Node, NodeId, NodeOptions, Tls};

use crate::Outcome;

pub(crate) fn run(id: &str, folder: &str, address: &str, peers: &[&str]) -> Outcome<()> {
    let peer = |text: &&str| {
        let (id, address) = text.split_once('=').ok_or("write a peer as ID=HOST:PORT")?;
        Ok((node_id(id)?, address.to_owned()))
    };
    let peers = peers.iter().map(peer).collect::<Outcome<Vec<_>>>()?;
    let options = options(Path::new(folder))?.set_up(Counter::set_up);
    let node = Node::start_with(node_id(id)?, folder, peers, options)?;
    for client in TcpListener::bind(address)?.incoming() {
        let (client, node) = (client?, node.clone());
        thread::spawn(move || serve(&node, &client));
    }
    Ok(())
}

fn node_id(text: &str) -> Outcome<NodeId> {
    let number = text
        .parse()
        .map_err(|_| format!("a node's id is a number, not {text:?}"))?;
    Ok(NodeId(number))
}

fn options(folder: &Path) -> Outcome<NodeOptions> {
    let files = ["authority.pem", "node.pem", "node.key"].map(|name| folder.join(name));
    if !files.iter().any(|file| file.exists()) {
        return Ok(NodeOptions::new());
    }
    let read = |file| fs::read(&file).map_err(|error| format!("{file:?}: {error}"));
    let [authority, certificate, key] = files.map(read);
    Ok(NodeOptions::new().tls(Tls::from_pem(&authority?, &certificate?, &key?)?))
}

fn serve(node: &Node<Counter>, mut client: &TcpStream) -> Outcome<()> {
    for line in BufReader::new(client).lines() {
        let answer = answer(node, &line?).unwrap_or_else(|error| format!("error: {error}"));
        client.write_all(format!("{answer}\n").as_bytes())?;
    }
    Ok(())
}

fn answer(node: &Node<Counter>, request: &str) -> Outcome<String> {
    let counter = match node.database() {
        Ok(counter) => counter,
        Err(Error::NotLeader {
            leader: Some(id), ..
        }) => return Ok(format!("leader {id}")),
        Err(Error::NotLeader { leader: None, .. }) => return Ok("later".to_owned()),
        Err(error) => return Err(error.into()),
    };
    let outcome = match Vec::from_iter(request.split_whitespace())[..] {
        ["add", client, number] => counter.add(client, number.parse()?),
        ["get"] => counter.get(),
        _ => return Err("send `add CLIENT NUMBER` or `get`".into()),
    };
    match outcome {
        Ok(count) => Ok(format!("count {count}")),
        // This node has lost the lead. An `add` may be in doubt, but it is safe to send again.
        Err(error) if Error::of(&error).is_some() => Ok("later".to_owned()),
        Err(error) => Err(error.into()),
    }
}

/// A leader's database and its tables. Each leader makes its own, before it takes any request.
#[derive(Clone)]
struct Counter {
    db: Database,
    count: Table<(), u64>,
    last_requests: Table<String, u64>,
}

impl Counter {
    fn set_up(db: Database) -> Result<Self, sgt::Error> {
        Ok(Self {
            count: db.table("count")?,
            last_requests: db.table("last requests")?,
            db,
        })
    }

    fn add(&self, client: &str, number: u64) -> Result<u64, sgt::Error> {
        self.db.run(|txn| {
            let mut count = self.count.get_for_update(txn, &())?.unwrap_or(0);
            if self.last_requests.get(txn, client)? < Some(number) {
                count += 1;
                self.last_requests.put(txn, client.to_owned(), number)?;
                self.count.put(txn, (), count)?;
            }
            Ok(count)
        })
    }

    fn get(&self) -> Result<u64, sgt::Error> {
        Ok(self.db.get(&self.count, &())?.unwrap_or(0))
    }
}
