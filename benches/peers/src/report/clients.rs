//! `clients`: many threads that sleep inside their transactions, on our engines and the peers.

use sgt_workloads::{Measurement, median};

use super::markdown::{grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::{AtLeast, AtMost};
use super::target::{Ratio, Target};
use super::threads::conditions;
use crate::cases::{CLIENTS, CLIENTS_TIME, Case, Results};
use crate::cli::failure::Failure;

const OURS: [&str; 2] = ["store", "stm"];
const PEERS: [&str; 5] = ["txn-db", "surrealmx", "skipdb", "fast-stm", "xstm"];

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let engines = [&OURS[..], &PEERS].concat();
    let time = context.time(CLIENTS_TIME.as_millis() as u64);
    let columns = [
        Case::CLIENTS_06.measure(&engines, &[CLIENTS], time)?,
        Case::CLIENTS_09.measure(&engines, &[CLIENTS], time)?,
    ];
    let table = grid(
        "Engine",
        (&engines, |engine| format!("`{engine}`")),
        (&columns, |results| results.case.title.to_owned()),
        |engine, results| {
            let measured = results.get(engine, CLIENTS);
            slashed([
                median(&measured.rates),
                measured.aborts as f64 / measured.commits as f64,
                measured.max.as_secs_f64() * 1e3,
            ])
        },
    );
    let all = columns.iter().flat_map(|results| &results.all);
    let rounds: Vec<&[f64]> = all.map(|measured| &measured.rates[..]).collect();
    let latencies = columns.iter().flat_map(Results::latencies);
    let blocks = vec![
        format!(
            "Commits a second / aborts for each commit / the longest latency in milliseconds, \
             with {CLIENTS} clients:"
        ),
        table,
        conditions(&rounds, time, &Vec::from_iter(latencies)),
    ];
    let targets = columns.iter().flat_map(targets).collect();
    Ok(Findings { blocks, targets })
}

/// The same clients, who each add to one counter first.
pub fn counter(context: &Context) -> Result<Findings, Failure> {
    let engines = [
        "store-merged",
        "store-claimed",
        "store",
        "stm-merged",
        "stm-claimed",
        "stm",
    ];
    let time = context.time(2000);
    let results = Case::COUNTER.measure(&engines, &[CLIENTS], time)?;
    let rates = |engine: &str, suffix: &str| results.rates(&format!("{engine}{suffix}"), CLIENTS);
    let ways = [
        ("`merge`", "-merged"),
        ("`update`", "-claimed"),
        ("`get` and `put`", ""),
    ];
    let table = grid(
        "Commits a second",
        (&OURS, |engine| format!("`{engine}`")),
        (&ways, |(heading, _)| (*heading).to_owned()),
        |engine, (_, suffix)| slashed([median(rates(engine, suffix))]),
    );
    let target = |engine| {
        let ratio = Ratio::of(rates(engine, "-merged"), rates(engine, "-claimed"));
        AtLeast(10.0).target(
            format!("`{engine}`: merged ÷ claimed, {CLIENTS} clients"),
            ratio,
        )
    };
    let (blocks, targets) = (vec![table], OURS.map(target).into());
    Ok(Findings { blocks, targets })
}

/// The peer that commits the most.
fn best_peer(results: &Results) -> &Measurement {
    let peers = PEERS.iter().map(|peer| results.get(peer, CLIENTS));
    let best = peers.max_by(|a, b| median(&a.rates).total_cmp(&median(&b.rates)));
    best.expect("there is a peer")
}

fn targets(results: &Results) -> Vec<Target> {
    let (peer, case) = (best_peer(results), results.case.title);
    let mut targets = Vec::new();
    for engine in OURS {
        let ours = results.get(engine, CLIENTS);
        let pair = format!("`{engine}` ÷ the best peer, `{}`,", peer.engine);
        targets.push(AtLeast(1.0).target(
            format!("{pair} in commits of {CLIENTS} clients: {case}"),
            Ratio::of(&ours.rates, &peer.rates),
        ));
        if results.case == Case::CLIENTS_09 {
            targets.push(AtMost(0.5).target(
                format!("{pair} in the longest latency of {CLIENTS} clients: {case}"),
                Ratio::exact(ours.max.div_duration_f64(peer.max)),
            ));
        }
    }
    targets
}
