//! Finding the circles among files that use one another.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;

use crate::reading::Uses;

/// The files of a shortest circle through `start`, with `start` at both ends.
fn circle_through<'s>(uses: &Uses<'s>, start: &'s Path) -> Option<Vec<&'s Path>> {
    let (mut routes, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(route) = routes.pop_front() {
        for &next in uses[route[route.len() - 1]].keys() {
            let longer = [&route[..], &[next]].concat();
            if next == start {
                return Some(longer);
            } else if seen.insert(next) {
                routes.push_back(longer);
            }
        }
    }
    None
}

/// Enough circles to show every file that is on one, each as `a.rs -(B)-> b.rs -(A)-> a.rs`.
pub(crate) fn circles(uses: &Uses<'_>) -> Vec<String> {
    let (mut circles, mut shown) = (Vec::new(), BTreeSet::new());
    for &start in uses.keys() {
        if !shown.contains(start)
            && let Some(files) = circle_through(uses, start)
        {
            let mut text = start.display().to_string();
            for &[from, to] in files.array_windows() {
                text += &format!(" -({})-> {}", uses[from][to], to.display());
            }
            circles.push(text);
            shown.extend(files);
        }
    }
    circles
}
