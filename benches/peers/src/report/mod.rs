//! `report`: measure everything, and rewrite the marked regions of `docs/benchmarks.md`.

mod acyclic;
mod bomb;
mod bystander;
mod clients;
mod crowds;
mod durable;
mod graphs;
mod live;
mod markdown;
mod ordered;
mod repeat;
mod rows;
mod scaling;
mod scratch;
mod section;
mod simulation;
mod slow;
mod tables;
mod target;
mod tasks;
mod threads;
mod ultima;
mod waking;

use std::fs;
use std::path::Path;

use clap::Args;

pub use durable::{OpenArgs, open};
pub use markdown::slashed;
pub use rows::{AppendArgs, append};
pub use target::Ratio;

use crate::cli::args;
use crate::cli::failure::{Failure, note};
use crate::cli::output::Output;
use crate::machine;
use section::{Context, Findings};

#[derive(Clone, Copy)]
struct Section {
    name: &'static str,
    measure: fn(&Context) -> Result<Findings, Failure>,
    /// Whether it helps to choose, and so has a place on the page.
    is_published: bool,
}

const SECTIONS: &[Section] = &[
    Section::new("libraries", threads::libraries),
    Section::new("long-reader", threads::long_reader),
    Section::new("protocols", threads::protocols),
    Section::new("bomb", bomb::measure),
    Section::new("bomb-cost", bomb::cost),
    Section::new("slow", slow::measure),
    Section::new("counter", clients::counter),
    Section::new("ordered", ordered::measure),
    Section::new("backlogs", ordered::backlogs).unpublished(),
    Section::new("tpcc", threads::tpcc),
    Section::new("rows", rows::measure),
    Section::new("growth", rows::growth),
    Section::new("large", rows::large),
    Section::new("ultima", ultima::measure),
    Section::new("indexes", live::indexes),
    Section::new("watches", live::watches),
    Section::new("clients", clients::measure),
    Section::new("bystander", bystander::measure).unpublished(),
    Section::new("waking", waking::measure).unpublished(),
    Section::new("tasks", tasks::measure),
    Section::new("crowds", crowds::measure),
    Section::new("tables", tables::measure),
    Section::new("durable", durable::measure),
    Section::new("opening", durable::opening),
    Section::new("durable-reads", durable::reads),
    Section::new("disk-memory", durable::memory).unpublished(),
    Section::new("simulation", simulation::measure),
    Section::new("scaling", scaling::measure).unpublished(),
    Section::new("graphs", graphs::measure),
    Section::new("acyclic", acyclic::measure),
];

impl Section {
    const fn new(name: &'static str, measure: fn(&Context) -> Result<Findings, Failure>) -> Self {
        Self {
            name,
            measure,
            is_published: true,
        }
    }

    const fn unpublished(self) -> Self {
        Self {
            is_published: false,
            ..self
        }
    }
}

/// Measure everything, and rewrite the tables and plots of docs/benchmarks.md, and print the
/// targets
#[derive(Args)]
pub struct ReportArgs {
    /// The sections to measure; the others keep their figures [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    #[arg(value_parser = args::named(SECTIONS, |section| section.name))]
    section: Vec<Section>,

    /// Take a tenth of the time for each figure, or a third of the rounds
    #[arg(long)]
    quick: bool,

    /// Print the tables and targets, and write nothing
    #[arg(long)]
    print: bool,
}

pub fn execute(flags: &ReportArgs) -> Result<(), Failure> {
    if cfg!(debug_assertions) {
        return Err(Failure::new(
            "figures from a debug build mean nothing; add --release",
        ));
    }
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    let page = docs.join("benchmarks.md");
    let context = Context {
        quick: flags.quick,
        docs: (!flags.print).then_some(docs),
    };
    let sections = if flags.section.is_empty() {
        SECTIONS
    } else {
        &flags.section
    };
    let mut output = Output::stdout();
    for section in sections {
        let is_printed = flags.print || !section.is_published;
        if !is_printed {
            // A page that cannot take the results should fail before they are paid for.
            rewritten(&page, section.name, &Findings::default())?;
        }
        note(format_args!("measuring {}", section.name));
        let findings = (section.measure)(&context)?;
        if is_printed {
            output.line(format_args!("{}\n", findings.blocks.join("\n\n")))?;
        } else {
            let draft = page.with_extension("md.new");
            fs::write(&draft, rewritten(&page, section.name, &findings)?)?;
            fs::rename(draft, &page)?;
        }
        for target in &findings.targets {
            output.line(target.row(section.name))?;
        }
    }
    Ok(())
}

/// The page, with one section's findings in place of its old ones.
fn rewritten(page: &Path, section: &str, findings: &Findings) -> Result<String, Failure> {
    let unreadable = |cause| Failure::new(format_args!("cannot read {}: {cause}", page.display()));
    let mut text = fs::read_to_string(page).map_err(unreadable)?;
    markdown::replace(&mut text, "machine", |_| machine::describe())?;
    markdown::replace(&mut text, section, |_| findings.blocks.join("\n\n"))?;
    Ok(text)
}
