//! The project's speed targets, each beside what was measured.

use std::fmt;

use sgt_workloads::median;

use super::markdown::{figure, row};

/// One figure divided by another.
#[derive(Clone, Copy)]
pub struct Ratio {
    pub value: f64,
    /// The least and the greatest of the rounds.
    range: Option<(f64, f64)>,
}

impl Ratio {
    /// The median of the ratios of rounds that ran side by side.
    pub fn of(ours: &[f64], theirs: &[f64]) -> Self {
        let ratios: Vec<f64> = ours.iter().zip(theirs).map(|(a, b)| a / b).collect();
        let extreme = |pick| ratios.iter().copied().reduce(pick);
        Self {
            value: median(&ratios),
            range: extreme(f64::min as fn(f64, f64) -> f64).zip(extreme(f64::max)),
        }
    }

    pub fn exact(value: f64) -> Self {
        Self { value, range: None }
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&figure(self.value))?;
        match self.range {
            Some((least, most)) => write!(f, " ({} to {})", figure(least), figure(most)),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

impl Goal {
    fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtLeast(bound) => value >= bound,
            Self::AtMost(bound) => value <= bound,
            Self::Under(bound) => value < bound,
        }
    }

    pub fn target(self, what: impl Into<String>, measured: Ratio) -> Target {
        Target {
            what: what.into(),
            goal: self,
            measured,
        }
    }

    /// The target for whichever of several named cases does worst.
    pub fn worst_of(self, what: &str, cases: impl Iterator<Item = (String, Ratio)>) -> Target {
        let merit = |(_, ratio): &(_, Ratio)| match self {
            Self::AtLeast(_) => ratio.value,
            Self::AtMost(_) | Self::Under(_) => -ratio.value,
        };
        let worst = cases.min_by(|a, b| merit(a).total_cmp(&merit(b)));
        let (case, measured) = worst.expect("there is a case");
        self.target(format!("{what}, at its worst: {case}"), measured)
    }
}

pub struct Target {
    what: String,
    goal: Goal,
    measured: Ratio,
}

impl Target {
    pub fn row(&self, section: &str) -> String {
        let goal = match self.goal {
            Goal::AtLeast(bound) => format!("≥ {bound}"),
            Goal::AtMost(bound) => format!("≤ {bound}"),
            Goal::Under(bound) => format!("< {bound}"),
        };
        let met = if self.goal.is_met_by(self.measured.value) {
            "yes"
        } else {
            "**no**"
        };
        let measured = self.measured.to_string();
        row([section, &self.what, &goal, &measured, met].map(String::from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_case_is_named_and_a_miss_says_so() {
        let cases = [("x", [2.0, 9.0, 8.0]), ("y", [1.0, 3.0, 8.0])];
        let ratios =
            cases.map(|(name, ours)| (name.to_owned(), Ratio::of(&ours, &[1.0, 2.0, 8.0])));
        let target = Goal::AtLeast(1.2).worst_of("speed", ratios.into_iter());
        let new = "| b | speed, at its worst: y | ≥ 1.2 | 1.00 (1.00 to 1.50) | **no** |";
        assert_eq!(target.row("b"), new);
    }
}
