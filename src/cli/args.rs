//! Parsing the command line, and the flag values that several subcommands take.
//!
//! A list flag is `#[arg(long, value_delimiter = ',', value_parser = args::threads)]` on a `Vec`.

use std::ops::RangeInclusive;
use std::time::Duration;

use clap::Parser;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;

use super::failure::Failure;

const MAX_THREADS: usize = 1024;
const SECONDS: RangeInclusive<f64> = 0.001..=86_400.0;

/// Parses the process's arguments. Help and the version are printed here, and end the process.
pub(crate) fn parse<P: Parser>() -> Result<P, Failure> {
    // A negative number then reaches its flag's parser, which can say what is wrong with it.
    P::command()
        .mut_subcommands(|command| command.allow_negative_numbers(true))
        .try_get_matches()
        .and_then(|matches| P::from_arg_matches(&matches))
        .map_err(|error| match error.kind() {
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
            _ => Failure::new(condense(&error.to_string())),
        })
}

/// Joins the cause and the tips of a clap error, and leaves out the usage.
fn condense(rendered: &str) -> String {
    let paragraphs: Vec<String> = rendered
        .trim_start_matches("error: ")
        .split("\n\n")
        .filter(|text| !text.starts_with("Usage:") && !text.starts_with("For more information"))
        .map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    paragraphs.join("; ")
}

/// One of `all`, by name. The names show in `--help`, and in the error for an unknown one.
pub(crate) fn named<T: Copy + Send + Sync + 'static>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().map(|&item| name(item))).try_map(move |given| {
        let found = all.iter().copied().find(|&item| name(item) == given);
        found.ok_or("unknown name")
    })
}

/// A whole number within `range`.
pub(crate) fn whole_number(text: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    let number = text.trim().parse().ok().filter(|n| range.contains(n));
    number.ok_or_else(|| {
        let (least, most) = range.into_inner();
        format!("expected a whole number from {least} to {most}")
    })
}

/// A number within `range`, so never a NaN.
pub(crate) fn number(text: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|n| range.contains(n));
    number.ok_or_else(|| {
        let (least, most) = range.into_inner();
        format!("expected a number from {least} to {most}")
    })
}

/// A number of threads.
pub(crate) fn threads(text: &str) -> Result<usize, String> {
    whole_number(text, 1..=MAX_THREADS)
}

/// A duration in seconds.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    number(text, SECONDS).map(Duration::from_secs_f64)
}

/// A share of a whole, from 0 to 1.
pub(crate) fn share(text: &str) -> Result<f64, String> {
    number(text, 0.0..=1.0)
}

/// The number of threads that can run at once.
pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The items of a list flag in their first order, each once.
pub(crate) fn distinct<T: PartialEq + Copy>(items: &[T]) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(item) {
            kept.push(*item);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_out_of_range_are_refused() {
        for text in ["", "NaN", "inf", "-1", "1e99", "two"] {
            assert!(threads(text).is_err(), "{text}");
            assert!(seconds(text).is_err(), "{text}");
            assert!(share(text).is_err(), "{text}");
        }
        assert!(threads("0").is_err());
        assert!(seconds("0").is_err());
        assert_eq!(threads(" 8"), Ok(8));
        assert_eq!(seconds("0.5"), Ok(Duration::from_millis(500)));
        assert_eq!(share("0"), Ok(0.0));
    }

    #[test]
    fn a_clap_error_keeps_its_cause_and_tip() {
        let command = clap::Command::new("sgt").arg(clap::arg!(--threads <N>));
        let error = command
            .try_get_matches_from(["sgt", "--thread"])
            .unwrap_err();
        assert_eq!(
            condense(&error.to_string()),
            "unexpected argument '--thread' found; tip: a similar argument exists: '--threads'"
        );
    }
}
