//! Judging the schedules of one input, and writing the answers.

use std::fmt::{self, Debug, Formatter};
use std::io::{self, Write};

use crate::analysis::{Analysis, Effort, analyse};
use crate::replay::Replayer;
use crate::report;
use crate::schedule::Schedule;

/// Judges the schedules of one input.
///
/// The searches and the replays have limits on their work, which all of a checker's schedules
/// share. So no input takes long, and an answer that stopped at a limit says so.
pub struct Checker {
    effort: Effort,
    replayer: Replayer,
}

impl Checker {
    /// A checker that has done no work yet.
    pub fn new() -> Self {
        Self {
            effort: Effort::new(),
            replayer: Replayer::new(),
        }
    }

    /// Decides whether a schedule is serializable and recoverable.
    pub fn judge<'a>(&'a mut self, schedule: &'a Schedule) -> Judgement<'a> {
        Judgement {
            analysis: analyse(schedule, &mut self.effort),
            checker: self,
            schedule,
        }
    }
}

impl Default for Checker {
    fn default() -> Self {
        Self::new()
    }
}

impl Debug for Checker {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checker").finish_non_exhaustive()
    }
}

/// The verdicts on one schedule. A method that writes fails only if its writer does.
pub struct Judgement<'a> {
    checker: &'a mut Checker,
    schedule: &'a Schedule,
    analysis: Analysis,
}

impl Judgement<'_> {
    /// Whether an equivalent serial order was found.
    pub fn is_serializable(&self) -> bool {
        self.analysis.order.is_ok()
    }

    /// Writes the verdicts as text, each with its reason.
    pub fn write_verdicts(&self, out: &mut dyn Write) -> io::Result<()> {
        report::verdicts(out, self.schedule, &self.analysis)
    }

    /// Lists the edges and the serial orders, decides view serializability, and writes all as text.
    pub fn write_details(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let details = (self.analysis).details(self.schedule, &mut self.checker.effort);
        report::details(out, self.schedule, &details)
    }

    /// Plays the schedule through the scheduler, and writes as text what becomes of its steps.
    pub fn write_replay(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let replay = self.checker.replayer.replay(self.schedule);
        report::steps(out, self.schedule, &replay)
    }

    /// Writes the verdicts, the details and the replay as one line of JSON.
    pub fn write_json(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let details = (self.analysis).details(self.schedule, &mut self.checker.effort);
        let replay = self.checker.replayer.replay(self.schedule);
        let json = report::json(self.schedule, &self.analysis, &details, &replay);
        serde_json::to_writer(&mut *out, &json)?;
        writeln!(out)
    }

    /// Writes the precedence graph as Graphviz DOT. The calls for each `index` in `0..count`, in
    /// order, together write one picture of `count` schedules.
    pub fn write_dot(&self, out: &mut dyn Write, index: usize, count: usize) -> io::Result<()> {
        report::dot(out, self.schedule, &self.analysis, (index, count))
    }
}

impl Debug for Judgement<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Judgement")
            .field("is_serializable", &self.is_serializable())
            .finish_non_exhaustive()
    }
}
