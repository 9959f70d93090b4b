//! The crate's modules form rows, and each may use only the rows below it.

use std::fs;
use std::path::Path;

/// From the top. Each row also lists the names that the crate's root exports from it.
const ROWS: &[&[&str]] = &[
    &["database", "Database", "Table"],
    &["scheduler", "Scheduler", "store", "Store", "stm"],
    &["mvcc", "in_place"],
    &["retry", "AsyncBody", "Attempts"],
    &["txn"],
    &[
        "progress",
        "retention",
        "ranges",
        "Bounds",
        "Direction",
        "contention",
        "Contention",
    ],
    &["precedence"],
    &["wait"],
    &["raw", "hasher", "buffers"],
    &["options", "Options", "Isolation"],
    &["error", "Error", "SinkError", "topology"],
    &["cycle", "Cycle", "Edge", "EdgeKind", "TxnId", "TxnName"],
    &["cores", "tuning", "stats", "Stats"],
    &["sync", "Key", "Value", "MODELLED"],
];

/// The first names of the paths that follow `prefix`: `a` and `c` in `prefix{a::b, c}`.
fn names_after<'c>(prefix: &str, code: &'c str) -> Vec<&'c str> {
    let first_name = |path: &'c str| {
        let path = path.trim_start();
        let is_end = |letter: char| !letter.is_alphanumeric() && letter != '_' && letter != '*';
        &path[..path.find(is_end).unwrap_or(path.len())]
    };
    let mut names = Vec::new();
    for (start, _) in code.match_indices(prefix) {
        let rest = &code[start + prefix.len()..];
        names.push(first_name(rest));
        let mut depth = 0;
        for (index, letter) in rest.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (..=0, _) => break,
                (1, '{' | ',') => names.push(first_name(&rest[index + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// What the file at `path`, under `src/`, uses from its own row or a higher one.
fn misplaced(path: &str, source: &str) -> Vec<String> {
    let module = path.split(['/', '.']).next().unwrap();
    let row = |name| ROWS.iter().position(|row| row.contains(&name));
    let own_row = row(module).unwrap_or_else(|| panic!("`{module}` has no row"));
    let shipped = source.lines().take_while(|line| *line != "mod tests {");
    let code = String::from_iter(shipped.map(|line| line.split("//").next().unwrap()));
    let depth = path.trim_end_matches("/mod.rs").split('/').count();
    let names = ["crate::".to_owned(), "super::".repeat(depth)]
        .into_iter()
        .flat_map(|root| names_after(&root, &code));
    names
        .filter(|&name| !name.eq_ignore_ascii_case(module) && row(name) <= Some(own_row))
        .map(|name| format!("{path} uses {name}"))
        .collect()
}

fn check_folder(src: &Path, folder: &Path, faults: &mut Vec<String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.strip_prefix(src).unwrap().to_str().unwrap();
        if path.is_dir() {
            check_folder(src, &path, faults);
        } else if name != "lib.rs" {
            let source = fs::read_to_string(&path).unwrap();
            faults.extend(misplaced(&name.replace('\\', "/"), &source));
        }
    }
}

#[test]
fn no_import_runs_upwards_or_sideways() {
    let (src, mut faults) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), vec![]);
    check_folder(&src, &src, &mut faults);
    assert_eq!(faults, [""; 0]);
}

#[test]
fn every_form_of_a_misplaced_import_is_caught() {
    for (path, source, name) in [
        ("txn/pool.rs", "use crate::retry::Engine;", "retry"),
        ("txn/pool.rs", "use crate::{wait::{a, b}, stm};", "stm"),
        ("txn/pool.rs", "let _ = crate::Store::new();", "Store"),
        ("txn/pool.rs", "use super::super::retry;", "retry"),
        ("txn/mod.rs", "use super::mvcc;", "mvcc"),
        ("txn/mod.rs", "use crate::*;", "*"),
        ("ranges/mod.rs", "use crate::progress::Place;", "progress"),
    ] {
        assert_eq!(misplaced(path, source), [format!("{path} uses {name}")]);
    }
    let allowed = "use crate::{Error, wait::Latch}; // crate::Store";
    assert_eq!(misplaced("txn/pool.rs", allowed), [""; 0]);
}
