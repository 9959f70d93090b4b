//! A node in a process of its own, which runs its clients' transactions. A test runs itself as
//! this.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;
use std::{env, panic, process, thread};

use serde::{Deserialize, Serialize};
use sgt::Table;
use sgt::database::Reader;
use sgt::durable::Database;
use sgt_replicated::{Node, NodeId, NodeOptions};

use crate::support::any_port;

pub(super) const CHILD: &str = "SGT_TEST_NODE";

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Reads {
    Confirmed,
    /// The planted fault: a transaction that only reads is answered without being committed.
    WithoutBarrier,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Orders {
    pub(super) id: NodeId,
    pub(super) folder: PathBuf,
    pub(super) peers: Vec<(NodeId, SocketAddr)>,
    pub(super) reads: Reads,
    pub(super) log_bytes: u64,
}

/// The child's first line of JSON.
#[derive(Serialize, Deserialize)]
pub(super) struct Ports {
    pub(super) for_peers: SocketAddr,
    pub(super) for_clients: SocketAddr,
}

/// A list, and the element to append to it, or none to read it. With no steps, a client asks for
/// the status. A list below 0 asks for a megabyte to be written.
pub(super) type Step = (i64, Option<i64>);

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Committed(Vec<Option<Vec<i64>>>),
    Failed,
    InDoubt,
    Status { is_leader: bool, applied: u64 },
}

type Lists = Table<i64, Vec<i64>>;

struct Server {
    node: Node,
    reads: Reads,
    /// It is kept until it fails, as a service would keep it, and not only while the node leads.
    open: Mutex<Option<(Database, Lists)>>,
    /// The list of each append that this process has begun and not acknowledged.
    unsure: Mutex<Vec<i64>>,
}

/// In the child, serves until the parent is gone. In the parent, returns at once.
pub(super) fn serve_if_child() {
    let Ok(orders) = env::var(CHILD) else { return };
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        process::exit(101);
    }));
    let orders: Orders = serde_json::from_str(&orders).unwrap();
    let options = NodeOptions::new()
        .listen_on(any_port())
        .log_bytes(orders.log_bytes);
    let options = options.timeout(Duration::from_millis(500));
    let node = Node::start_with(orders.id, orders.folder, orders.peers, options).unwrap();
    let listener = TcpListener::bind(any_port()).unwrap();
    let ports = Ports {
        for_peers: node.status().listening_on,
        for_clients: listener.local_addr().unwrap(),
    };
    // The test harness may have left a line unfinished.
    println!("\n{}", serde_json::to_string(&ports).unwrap());
    let server = &Server {
        node,
        reads: orders.reads,
        open: Mutex::default(),
        unsure: Mutex::default(),
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            drop(io::stdin().read_line(&mut String::new()));
            process::exit(0);
        });
        for client in listener.incoming().flatten() {
            scope.spawn(move || server.serve(&client));
        }
    });
}

impl Server {
    fn serve(&self, mut client: &TcpStream) -> io::Result<()> {
        client.set_nodelay(true)?;
        for line in BufReader::new(client).lines() {
            let answer = self.answer(&serde_json::from_str::<Vec<Step>>(&line?)?);
            client.write_all((serde_json::to_string(&answer)? + "\n").as_bytes())?;
        }
        Ok(())
    }

    fn answer(&self, steps: &[Step]) -> Answer {
        let status = self.node.status();
        assert_eq!(status.stopped, None);
        if steps.is_empty() {
            return Answer::Status {
                is_leader: status.leader == Some(status.id),
                applied: status.applied,
            };
        }
        let Some((db, lists)) = self.open() else {
            return Answer::Failed;
        };
        match self.run(&db, &lists, steps) {
            Ok(reads) => Answer::Committed(reads),
            Err(error) => {
                assert!(sgt_replicated::Error::of(&error).is_some(), "{error}");
                match error {
                    sgt::Error::InDoubt(_) => Answer::InDoubt,
                    _ => Answer::Failed,
                }
            }
        }
    }

    fn open(&self) -> Option<(Database, Lists)> {
        if let Ok(db) = self.node.database()
            && let Ok(lists) = db.table("lists")
        {
            *self.open.lock().unwrap() = Some((db, lists));
        }
        self.open.lock().unwrap().clone()
    }

    fn run(
        &self,
        db: &Database,
        lists: &Lists,
        steps: &[Step],
    ) -> Result<Vec<Option<Vec<i64>>>, sgt::Error> {
        if let [(group @ ..0, _)] = *steps {
            // Small rows take longer to apply than to send, so a backlog can build up.
            let (ballast, value) = (db.table("ballast")?, "x".repeat(100));
            let fill = |txn: &mut _| {
                (0..10_000).try_for_each(|row| ballast.put(txn, (group, row), value.clone()))
            };
            return db.run(fill).map(|()| vec![None]);
        }
        let read =
            |txn: &mut dyn Reader, list| Ok(Some(lists.get(txn, &list)?.unwrap_or_default()));
        if steps.iter().all(|(_, element)| element.is_none()) {
            let mut txn = db.begin_read_only();
            let reads = steps
                .iter()
                .map(|&(list, _)| read(&mut txn, list))
                .collect();
            let is_safe = |(list, _): &Step| !self.unsure.lock().unwrap().contains(list);
            return match self.reads {
                // The rows must still be safe, so that staleness is the only fault.
                Reads::WithoutBarrier if steps.iter().all(is_safe) => reads,
                _ => txn.commit().and(reads),
            };
        }
        let appended = steps
            .iter()
            .filter_map(|&(list, element)| element.and(Some(list)));
        self.unsure.lock().unwrap().extend(appended.clone());
        let reads = db.run(|txn| {
            let step = |&(list, element): &Step| match element {
                None => read(txn, list),
                Some(new) => {
                    let append =
                        |old: Option<Vec<_>>| Some([old.unwrap_or_default(), vec![new]].concat());
                    lists.update(txn, &list, append).map(|()| None)
                }
            };
            steps.iter().map(step).collect::<Result<_, _>>()
        })?;
        let mut unsure = self.unsure.lock().unwrap();
        for list in appended {
            let place = unsure.iter().position(|&other| other == list);
            unsure.swap_remove(place.unwrap());
        }
        Ok(reads)
    }
}
