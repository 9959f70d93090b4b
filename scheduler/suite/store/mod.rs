//! `Store`, and what it shares with the STM.

mod api;
mod claims;
mod first_scan;
mod hot_keys;
mod long_scans;
mod merges;
mod ordered_map;
mod spelling;
mod threads;
