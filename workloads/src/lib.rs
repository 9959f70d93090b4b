//! Workloads, rival protocols and drivers for the `sgt` command and the benchmarks.
//!
//! What is public here is public only for those two, and may change in any release. Programs
//! that want transactions depend on `sgt`.
//!
//! ```
//! use std::time::Duration;
//! use sgt_workloads::{EngineKind, Settings, Tuning, Workload, WorkloadKind, compare};
//!
//! let mut settings = Settings::default();
//! settings.keys = Some(100);
//! let workload = Workload::new(WorkloadKind::Transfer, &settings)?;
//! let mut contenders = workload.load(&[EngineKind::TwoPhaseLocking], Tuning::default())?;
//! let results = compare(&mut contenders, &[2], Duration::from_millis(30), &mut |_, _, _| {})?;
//! assert_eq!(results[0].violation, None);
//! # Ok::<(), sgt_workloads::Error>(())
//! ```

#![forbid(unsafe_code)]

pub mod bomb;
mod client;
mod delay;
mod driver;
pub mod engine;
mod engines;
mod error;
pub mod graph_bench;
#[cfg(test)]
mod history;
mod memory;
mod rounds;
mod scripts;
mod settings;
mod simulation;
mod tpcc;
mod workload;

pub use driver::{Contender, Measurement, Scans, compare};
pub use engines::{EngineKind, GraphKind, GraphSize, Tuning};
pub use error::{Error, Violation};
pub use rounds::median;
pub use settings::{Settings, WorkloadKind};
pub use simulation::Forecast;
pub use workload::Workload;
