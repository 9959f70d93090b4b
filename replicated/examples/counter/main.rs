//! A replicated counter, which counts each request exactly once however often it is sent.
//!
//! ```sh
//! # Three nodes on loopback, and eight clients. It kills the leader, and the clients go on.
//! cargo run --release --example counter -- demo
//!
//! # One node. Its arguments are its id, its folder, its address for clients, and every peer.
//! cargo run --release --example counter -- serve 1 /tmp/one 127.0.0.1:8001 \
//!     1=127.0.0.1:7001 2=127.0.0.1:7002 3=127.0.0.1:7003
//! ```
//!
//! The node uses TLS if its folder has `authority.pem`, `node.pem` and `node.key`.

mod demo;
mod server;

use std::process::ExitCode;

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> ExitCode {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let outcome = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["demo"] => demo::run(),
        ["serve", id, folder, address, ref peers @ ..] => server::run(id, folder, address, peers),
        _ => Err("usage: counter demo | counter serve ID FOLDER ADDRESS ID=ADDRESS...".into()),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("counter: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
