//! Every link in the manual leads to a file and a heading that exist, in rustdoc too.

#[expect(dead_code, reason = "only cargo runs its `main`")]
#[path = "../build.rs"]
mod build;

use std::fs;
use std::path::Path;

use build::{Piece, README, pages, pieces, resolve, rewrite};

/// Anchors that rustdoc keeps for itself. It gives a heading that would have one another anchor.
const RESERVED: &[&str] = &[
    "fields",
    "help",
    "implementations",
    "layout",
    "methods",
    "search",
    "settings",
    "variants",
];

/// The anchors of a file's headings, which a code host and rustdoc make in the same way.
fn anchors(markdown: &str) -> Vec<String> {
    let prose = String::from_iter(pieces(markdown).into_iter().map(|piece| match piece {
        Piece::Code(code) if code.starts_with("```") => "",
        Piece::Text(text) | Piece::Code(text) | Piece::Link { text, .. } => text,
    }));
    let anchor = |heading: &str| {
        let title = heading.trim_start_matches('#').trim().to_lowercase();
        let is_dropped = |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter);
        title.replace(' ', "-").replace(is_dropped, "")
    };
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor).collect()
}

/// What is wrong with one link in the file `from`, if anything.
fn fault(from: &str, target: &str) -> Option<&'static str> {
    let (path, anchor) = resolve(from, target)?;
    if !Path::new(&path).exists() {
        return Some("no such file");
    }
    let anchor = anchor?;
    if RESERVED.contains(&anchor) {
        return Some("rustdoc renames this anchor");
    }
    let anchors = anchors(&fs::read_to_string(path).unwrap_or_default());
    (!anchors.iter().any(|known| known == anchor)).then_some("no such heading")
}

fn broken_links(from: &str, markdown: &str) -> Vec<String> {
    let describe = |piece| match piece {
        Piece::Link { target, .. } => Some(format!("{from}: {target}: {}", fault(from, target)?)),
        Piece::Text(text) if text.starts_with('[') && text.lines().next()?.contains("]: ") => Some(
            format!("{from}: a link by reference is not rewritten for rustdoc"),
        ),
        _ => None,
    };
    pieces(markdown).into_iter().filter_map(describe).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let readmes = [README, "examples/sql/README.md", "examples/toydb/README.md"];
    let mut broken = Vec::new();
    for file in pages().unwrap().iter().map(String::as_str).chain(readmes) {
        broken.extend(broken_links(file, &fs::read_to_string(file).unwrap()));
    }
    assert!(broken.is_empty(), "\n{}\n", broken.join("\n"));
}

#[test]
fn a_planted_link_is_caught() {
    for (planted, expected) in [
        ("[a](stores.md)", "no such file"),
        ("![a](plots/none.svg)", "no such file"),
        ("[a](../../README.md)", "no such file"),
        ("[`a[0]`\nb](store.md#prices)", "no such heading"),
        ("[a](#costs)", "no such heading"),
        ("[a](graphs.md#variants)", "rustdoc renames this anchor"),
        ("[a]: store.md", "not rewritten for rustdoc"),
    ] {
        let broken = broken_links("docs/tables.md", planted);
        let is_caught = matches!(&broken[..], [one] if one.ends_with(expected));
        assert!(is_caught, "{planted}: {broken:?}");
    }
}

#[test]
fn links_are_rewritten_for_rustdoc() {
    let page = "docs/store.md";
    for (from, markdown, expected) in [
        (README, "[a](docs/async.md)", "[a](guide/async/index.html)"),
        (page, "[a](#b)", "[a](../../guide/store/index.html#b)"),
        (page, "[a](../README.md)", "[a](../../index.html)"),
        (page, "[a](../src/lib.rs)", "a (`src/lib.rs`)"),
        (page, "[`lib.rs`](../src/lib.rs)", "`src/lib.rs`"),
        (page, "`sgt::Store`", "[`sgt::Store`](crate::Store)"),
        (page, "```\nb\n```", "```text\nb\n```"),
    ] {
        assert_eq!(rewrite(from, markdown, false), expected);
    }
    for unchanged in [
        "[a](https://example.com/b.md)",
        "`rows[0](x)` and [1]",
        "```rust\nrows[0](`x`)\n```",
        "`sgt::durable`, without its feature",
    ] {
        assert_eq!(rewrite(page, unchanged, false), unchanged);
    }
    let plot = rewrite(page, "![a](plots/bomb.svg)", false);
    assert!(plot.starts_with("![a](data:image/svg+xml,%3Csvg"));
}
