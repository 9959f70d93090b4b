//! Starts three servers, kills the leader under load, and checks that no request was lost or
//! counted twice.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, thread};

use crate::Outcome;

const CLIENTS: usize = 8;
const TICK: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(60);

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

struct Client {
    servers: [SocketAddr; 3],
    /// The server that it takes for the leader, from 0.
    current: usize,
    connection: Option<BufReader<TcpStream>>,
}

impl Client {
    fn new(servers: [SocketAddr; 3]) -> Self {
        Self {
            servers,
            current: 0,
            connection: None,
        }
    }

    /// Sends `request` until a leader answers it, and returns the count.
    fn ask(&mut self, request: &str) -> Outcome<u64> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            let answer = self.ask_once(request).unwrap_or_default();
            self.current = match answer.trim().split_once(' ') {
                Some(("count", count)) => return Ok(count.parse()?),
                Some(("leader", id)) => id.parse::<usize>()? - 1,
                Some(_) => return Err(answer.into()),
                None => (self.current + 1) % self.servers.len(),
            };
            self.connection = None;
            thread::sleep(Duration::from_millis(10));
        }
        Err("no leader has answered".into())
    }

    fn ask_once(&mut self, request: &str) -> io::Result<String> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => none.insert(BufReader::new(TcpStream::connect(
                self.servers[self.current],
            )?)),
        };
        connection
            .get_mut()
            .write_all(format!("{request}\n").as_bytes())?;
        let mut answer = String::new();
        connection.read_line(&mut answer).map(|_| answer)
    }
}

fn free_addresses() -> io::Result<[SocketAddr; 6]> {
    let mut addresses = [SocketAddr::from(([127, 0, 0, 1], 0)); 6];
    let mut held = Vec::new();
    for address in &mut addresses {
        let listener = TcpListener::bind(*address)?;
        *address = listener.local_addr()?;
        held.push(listener);
    }
    Ok(addresses)
}

pub(crate) fn run() -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let [one, two, three, for_clients @ ..] = free_addresses()?;
    let mut servers = Vec::new();
    for (id, address) in (1..).zip(for_clients) {
        let mut command = Command::new(env::current_exe()?);
        command
            .args(["serve", &id.to_string()])
            .arg(folder.path().join(id.to_string()));
        command.args([
            address.to_string(),
            format!("1={one}"),
            format!("2={two}"),
            format!("3={three}"),
        ]);
        servers.push(Server(command.spawn()?));
    }
    let mut watcher = Client::new(for_clients);
    watcher.ask("get")?;
    println!(
        "node {} leads, and {CLIENTS} clients begin",
        watcher.current + 1
    );

    let (acknowledged, is_over) = (&AtomicU64::new(0), &AtomicBool::new(false));
    let add_until_over = |name| {
        let mut client = Client::new(for_clients);
        for number in (1..).take_while(|_| !is_over.load(Relaxed)) {
            client.ask(&format!("add client-{name} {number}"))?;
            acknowledged.fetch_add(1, Relaxed);
        }
        Outcome::Ok(())
    };
    let show_rate = || {
        for _ in 0..3 {
            let before = acknowledged.load(Relaxed);
            thread::sleep(TICK);
            println!(
                "  {} commits in {TICK:?}",
                acknowledged.load(Relaxed) - before
            );
        }
    };
    let mut kill_leader = || {
        show_rate();
        watcher.ask("get")?;
        println!("killing node {}", watcher.current + 1);
        let killed_at = Instant::now();
        drop(servers.remove(watcher.current));
        watcher.ask("add watcher 1")?;
        acknowledged.fetch_add(1, Relaxed);
        println!(
            "node {} commits after {:.2?}",
            watcher.current + 1,
            killed_at.elapsed()
        );
        show_rate();
        Outcome::Ok(())
    };
    thread::scope(|scope| {
        let clients =
            Vec::from_iter((0..CLIENTS).map(|name| scope.spawn(move || add_until_over(name))));
        let outcome = kill_leader();
        is_over.store(true, Relaxed);
        (clients
            .into_iter()
            .try_for_each(|client| client.join().expect("a client panicked")))
        .and(outcome)
    })?;

    let (count, acknowledged) = (watcher.ask("get")?, acknowledged.load(Relaxed));
    println!("{acknowledged} requests were acknowledged, and the count is {count}");
    (count == acknowledged)
        .then_some(())
        .ok_or("they differ".into())
}
