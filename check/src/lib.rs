//! The library behind `sgt check`. It reads schedules as textbooks write them, judges them, and
//! replays them through the scheduler.
//!
//! What is public here is public only for that command, and may change in any release.
//!
//! ```
//! use sgt_check::{Checker, Notation};
//!
//! let schedules = Notation::default().parse("r1(x) r2(x) w1(x) w2(x) c1 c2".into())?;
//! let mut checker = Checker::new();
//! let judgement = checker.judge(&schedules[0]);
//! assert!(!judgement.is_serializable());
//! judgement.write_verdicts(&mut std::io::stdout())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod analysis;
mod checker;
mod input;
mod notation;
mod parse;
mod replay;
mod report;
mod rivals;
mod schedule;
#[cfg(test)]
mod testing;
mod versions;

pub use checker::{Checker, Judgement};
pub use input::{read_file, read_stream};
pub use notation::Notation;
pub use parse::resembles_schedule;
pub use schedule::{Choice, Remark, Schedule};
