//! Workloads, rival protocols, drivers and history checking for `sgt`.

#![forbid(unsafe_code)]
