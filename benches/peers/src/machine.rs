//! What the figures were measured on.

use std::hint::spin_loop;
use std::io;
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;
use std::time::{Duration, Instant};

use sgt_workloads::median;
use sysinfo::{CpuRefreshKind, ProcessesToUpdate, System};

use crate::cli::args::cores;

const LIBRARIES: [&str; 14] = [
    "sgt-scheduler",
    "txn-db",
    "surrealmx",
    "skipdb",
    "ultima-db",
    "redb",
    "fjall",
    "rusqlite",
    "fast-stm",
    "xstm",
    "petgraph",
    "daggy",
    "parking_lot",
    "tokio",
];

/// Above this latency, the cores count as far apart. A host that moves them gives two clusters of
/// values.
pub const FAR_NANOS: f64 = 100.0;

/// The time that a cache line takes from one core to another, or `None` with one core.
pub fn cross_core_nanos() -> Option<f64> {
    const TRIPS: u64 = 100;
    if cores() < 2 {
        return None;
    }
    // Odd while it is the echo's turn. The greatest value stops the echo.
    let ball = AtomicU64::new(0);
    let await_turn = |parity| loop {
        match ball.load(Acquire) {
            count if count % 2 == parity => break count,
            _ => spin_loop(),
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while let Some(next) = await_turn(1).checked_add(1) {
                ball.store(next, Release);
            }
        });
        let mut samples = Vec::new();
        let start = Instant::now();
        while samples.len() < 9 || start.elapsed() < Duration::from_millis(3) {
            let began = Instant::now();
            for _ in 0..TRIPS {
                ball.store(await_turn(0) + 1, Release);
            }
            samples.push(began.elapsed().as_nanos() as f64 / (2 * TRIPS) as f64);
        }
        await_turn(0);
        ball.store(u64::MAX, Release);
        Some(median(&samples))
    })
}

pub fn describe_latency(samples: &[f64]) -> String {
    let Some(least) = samples.iter().copied().reduce(f64::min) else {
        return "one core".to_owned();
    };
    let (middle, most) = (median(samples), samples.iter().copied().fold(0.0, f64::max));
    format!("latency between cores {middle:.0} ns ({least:.0} to {most:.0})")
}

/// The hardware, the compiler and the libraries' versions, as Markdown.
pub fn describe() -> String {
    let hardware = System::new().ok().map(|mut system| {
        system.refresh_cpu_list(CpuRefreshKind::nothing());
        system.refresh_memory();
        let processor = system.cpus().first().map_or("", |cpu| cpu.brand().trim());
        let gib = system.total_memory() as f64 / f64::from(1 << 30);
        format!("{processor}, {} cores, {gib:.0} GiB", cores())
    });
    let compiler = Command::new("rustc").arg("--version").output().ok();
    let compiler = compiler.map(|output| String::from_utf8_lossy(&output.stdout).trim().to_owned());
    let versions = LIBRARIES.map(|name| format!("{name} {}", locked_version(name)));
    let facts = [
        ("Hardware", hardware),
        ("System", System::long_os_version().ok()),
        ("Compiler", compiler),
        ("Libraries", Some(versions.join(", "))),
    ];
    let line = |(what, fact): (_, Option<String>)| {
        format!("- {what}: {}", fact.as_deref().unwrap_or("unknown"))
    };
    facts.map(line).join("\n")
}

/// The memory that this process has resident.
pub fn resident_bytes() -> io::Result<f64> {
    let mut system = System::new().map_err(io::Error::other)?;
    let own = sysinfo::get_current_pid().map_err(io::Error::other)?;
    system.refresh_processes(ProcessesToUpdate::Some(&[own]), false);
    let process = system.process(own).ok_or(io::ErrorKind::NotFound)?;
    Ok(process.memory() as f64)
}

fn locked_version(package: &str) -> &'static str {
    let entry = format!("name = \"{package}\"");
    let mut lines = include_str!("../Cargo.lock").lines();
    let version = lines.find(|line| *line == entry).and_then(|_| lines.next());
    version
        .and_then(|line| line.split('"').nth(1))
        .expect("the package is a dependency")
}
