//! The section on the acyclic graph, beside petgraph and daggy behind a mutex.

use sgt_workloads::graph_bench::{Dag, Mix, Pointing, Setup, Shape, Start, Variant, compare_alike};
use sgt_workloads::median;

use super::graphs::verified;
use super::markdown::{figure, grid, slashed};
use super::section::{Context, Findings};
use super::target::Goal::AtLeast;
use super::target::Ratio;
use crate::cli::failure::Failure;

const SMALL: u32 = 3000;
const LARGE: u32 = 30_000;
const VARIANTS: [Variant; 3] = [Variant::Indexed, Variant::Petgraph, Variant::Daggy];

/// The rates of each round, for each of the first few of [`VARIANTS`].
struct Cell {
    title: String,
    vertices: u32,
    threads: usize,
    rates: Vec<Vec<f64>>,
}

impl Cell {
    fn over_petgraph(&self) -> Option<(String, Ratio)> {
        let title = format!("{}, {} vertices", self.title, self.vertices);
        Some((title, Ratio::of(&self.rates[0], self.rates.get(1)?)))
    }
}

/// The rivals that build this graph in seconds. The others take quadratic time.
fn able(dag: Dag, threads: usize) -> &'static [Variant] {
    match (dag.vertices, dag.pointing, dag.shape) {
        (SMALL, _, _) if threads == 1 => &VARIANTS,
        (SMALL, _, _) | (_, Pointing::Forward, _) => &VARIANTS[..2],
        _ => &VARIANTS[..1],
    }
}

fn build(context: &Context, dag: Dag, threads: usize) -> Result<Cell, Failure> {
    let mut rates = Vec::new();
    for measured in dag.compare(able(dag, threads), threads, context.time(300), &mut drop)? {
        verified(measured.variant, measured.census.violation.as_deref())?;
        rates.push(measured.rates);
    }
    Ok(Cell {
        title: format!("{}, {}", dag.shape.name(), dag.pointing.name()),
        vertices: dag.vertices,
        threads,
        rates,
    })
}

fn run(title: &str, mix: Mix, vertices: u32, operations: u64) -> Result<Cell, Failure> {
    let (mut setup, mut rates) = (Setup::default(), Vec::new());
    (setup.vertices, setup.start, setup.acyclic) = (vertices, Start::Empty, true);
    let variants = if vertices == SMALL {
        &VARIANTS
    } else {
        &VARIANTS[..2]
    };
    for measured in compare_alike(variants, setup, mix, 2, operations, &mut drop)? {
        verified(measured.variant, measured.census.violation.as_deref())?;
        rates.push(measured.rates);
    }
    Ok(Cell {
        title: title.to_owned(),
        vertices,
        threads: 2,
        rates,
    })
}

/// Nanoseconds for each operation, with a column for each size and number of threads.
fn table(corner: &str, cells: &[Cell]) -> String {
    let titles = crate::cli::args::distinct(&Vec::from_iter(cells.iter().map(|cell| &*cell.title)));
    let columns = Vec::from_iter(cells.iter().map(|cell| (cell.vertices, cell.threads)));
    let heading = |&(vertices, threads): &(u32, usize)| match threads {
        1 => format!("{} vertices", figure(vertices.into())),
        _ => format!("{}, {threads} threads", figure(vertices.into())),
    };
    grid(
        corner,
        (&titles, |title| (*title).to_owned()),
        (&crate::cli::args::distinct(&columns), heading),
        |title, column| {
            let is_it =
                |cell: &&Cell| cell.title == *title && (cell.vertices, cell.threads) == *column;
            let rates = cells
                .iter()
                .find(is_it)
                .into_iter()
                .flat_map(|cell| &cell.rates);
            slashed(rates.map(|rates| 1e9 / median(rates)))
        },
    )
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let (mut builds, mut mixes) = (Vec::new(), Vec::new());
    for &shape in Shape::ALL {
        for &pointing in Pointing::ALL {
            for (vertices, threads) in [(SMALL, 1), (SMALL, 2), (LARGE, 1), (LARGE, 2)] {
                builds.push(build(
                    context,
                    Dag::new(shape, pointing, vertices),
                    threads,
                )?);
            }
        }
    }
    for vertices in [SMALL, LARGE] {
        let each = u64::from(vertices);
        for &mix in &[Mix::Update, Mix::Contains, Mix::Churn] {
            mixes.push(run(mix.name(), mix, vertices, 600_000)?);
        }
        mixes.push(run(
            "edges, up to 3 a vertex",
            Mix::Edges,
            vertices,
            7 * each,
        )?);
    }
    mixes.push(run(
        "edges, up to 26 a vertex",
        Mix::Edges,
        SMALL,
        100 * u64::from(SMALL),
    )?);

    let on = |threads| builds.iter().filter(move |cell| cell.threads == threads);
    // The time of both builds together.
    let both_ways = |variant: usize| -> f64 {
        let is_shuffled =
            |cell: &&Cell| cell.vertices == SMALL && cell.title.starts_with("shuffled");
        let ways = on(1).filter(is_shuffled).take(2);
        ways.map(|cell| 1.0 / median(&cell.rates[variant])).sum()
    };
    let against = |what: &str| format!("`indexed` ÷ `petgraph`, {what}");
    let targets = vec![
        AtLeast(1.0).target(
            against("1 thread: shuffled, forward and then backward"),
            Ratio::exact(both_ways(1) / both_ways(0)),
        ),
        AtLeast(0.33).worst_of(&against("1 thread"), on(1).filter_map(Cell::over_petgraph)),
        AtLeast(1.5).worst_of(
            &against("2 threads, dag"),
            on(2).filter_map(Cell::over_petgraph),
        ),
        AtLeast(1.5).worst_of(
            &against("2 threads"),
            mixes.iter().filter_map(Cell::over_petgraph),
        ),
    ];
    let blocks = vec![
        "Nanoseconds for each edge added, as `indexed` / `petgraph` / `daggy`:".to_owned(),
        table("Shape", &builds),
        "Nanoseconds for each operation, from no edges:".to_owned(),
        table("Mix", &mixes),
    ];
    Ok(Findings { blocks, targets })
}
