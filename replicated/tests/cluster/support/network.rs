//! A proxy in front of each node, which keeps its address while the node restarts, and can cut
//! links.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use serde::Deserialize;
use sgt_replicated::NodeId;

pub(crate) fn any_port() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 0).into()
}

#[derive(Clone, Default)]
pub(crate) struct Network(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    proxies: BTreeMap<NodeId, SocketAddr>,
    running: BTreeMap<NodeId, SocketAddr>,
    /// Bytes from the first node to the second are held back, as TCP holds them, until it is
    /// mended.
    cut: BTreeSet<(NodeId, NodeId)>,
    /// These get less than a megabyte in a second.
    slow: BTreeSet<NodeId>,
}

#[derive(Deserialize)]
struct Hello {
    from: NodeId,
}

impl Network {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// The address by which the others know `node`.
    pub(crate) fn address(&self, node: NodeId) -> SocketAddr {
        *self.state().proxies.entry(node).or_insert_with(|| {
            let (listener, network) = (TcpListener::bind(any_port()).unwrap(), self.clone());
            let address = listener.local_addr().unwrap();
            thread::spawn(move || {
                for caller in listener.incoming().flatten() {
                    let network = network.clone();
                    thread::spawn(move || network.relay(&caller, node));
                }
            });
            address
        })
    }

    pub(crate) fn plug_in(&self, node: NodeId, listening_on: SocketAddr) {
        self.state().running.insert(node, listening_on);
    }

    /// Call it before the node lets go of its port, which another test may get.
    pub(crate) fn unplug(&self, node: NodeId) {
        self.state().running.remove(&node);
    }

    /// Cuts one direction. It has no effect under TLS, which hides who is calling.
    pub(crate) fn cut(&self, from: NodeId, to: NodeId) {
        self.state().cut.insert((from, to));
    }

    pub(crate) fn isolate(&self, node: NodeId) {
        let others = Vec::from_iter(self.state().proxies.keys().copied());
        for other in others {
            self.cut(node, other);
            self.cut(other, node);
        }
    }

    pub(crate) fn slow_down(&self, node: NodeId) {
        self.state().slow.insert(node);
    }

    pub(crate) fn mend(&self) {
        self.state().slow.clear();
        self.state().cut.clear();
    }

    fn relay(&self, mut caller: &TcpStream, to: NodeId) -> io::Result<()> {
        let mut first = vec![0; 4096];
        let length = caller.read(&mut first)?;
        first.truncate(length);
        let hello = first
            .get(4..)
            .and_then(|cbor| ciborium::from_reader(cbor).ok());
        let from = hello.map_or(NodeId(u64::MAX), |Hello { from }| from);
        let callee = {
            let state = self.state();
            TcpStream::connect(state.running.get(&to).ok_or(io::ErrorKind::NotConnected)?)?
        };
        caller.set_nodelay(true).and(callee.set_nodelay(true))?;
        thread::scope(|scope| {
            scope.spawn(|| self.pump(&callee, caller, (to, from)));
            self.pump(first.chain(caller), &callee, (from, to));
        });
        Ok(())
    }

    fn pump(&self, mut source: impl Read, mut target: &TcpStream, link: (NodeId, NodeId)) {
        let mut bytes = vec![0; 64 << 10];
        while let Ok(length @ 1..) = source.read(&mut bytes) {
            while self.state().cut.contains(&link) {
                thread::sleep(Duration::from_millis(5));
            }
            if self.state().slow.contains(&link.1) {
                thread::sleep(Duration::from_micros(2 * length as u64));
            }
            if target.write_all(&bytes[..length]).is_err() {
                break;
            }
        }
        drop(target.shutdown(Shutdown::Both));
    }
}
