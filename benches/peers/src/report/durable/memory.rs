//! Memory while writers outrun the disk.

use rand::RngExt;
use rand::rngs::SmallRng;
use sgt_durable::Database;
use sgt_scheduler::Options;

use super::engines::Fault;
use crate::machine::resident_bytes;
use crate::report::markdown::{figure, grid};
use crate::report::repeat::repeat;
use crate::report::scratch::scratch;
use crate::report::section::{Context, Findings};

const KEYS: u64 = 10_000;
const VALUE_BYTES: usize = 1000;

pub fn measure(context: &Context) -> Result<Findings, Fault> {
    let (folder, time) = (scratch()?, context.time(1000));
    let db = Database::open_with(
        folder.path().join("db"),
        Options::new().acknowledge_early(true),
    )?;
    let table = db.table("rows")?;
    let (mut samples, mut written) = (Vec::new(), 0.0);
    for round in 1..=5 {
        let put =
            |rng: &mut SmallRng| db.put(&table, rng.random_range(0..KEYS), "x".repeat(VALUE_BYTES));
        written += repeat(2, time, put)?.commits as f64 * VALUE_BYTES as f64 / 1e6;
        samples.push((time * round, [written, resident_bytes()? / 1e6]));
    }
    let start = samples[0].1[1];
    let blocks = vec![
        "Writers that outrun the disk:".to_owned(),
        grid(
            "After",
            (&[0, 1], |&row| {
                ["Megabytes written", "Growth in resident megabytes"][row].to_owned()
            }),
            (&samples, |sample| format!("{:?}", sample.0)),
            |&row, (_, [written, resident])| {
                [figure(*written), format!("{:.0}", resident - start)][row].clone()
            },
        ),
    ];
    Ok(Findings {
        blocks,
        ..Findings::default()
    })
}
