//! Prepares the README and the pages of `docs/` for rustdoc, which shows them as the crate's front
//! page and as `sgt::guide`.
//!
//! The Markdown files are written for a code host, with relative links that would lead nowhere in
//! rustdoc. Their copies in `OUT_DIR` differ as follows:
//!
//! | In the file | In the copy |
//! |---|---|
//! | A link to a page, or to one of its headings | A link to that page's module |
//! | An SVG image | The image itself, as a `data:` URL |
//! | A link to any other file | The file's path, as code |
//! | Code that is a path, such as `sgt::Store` | A link to that item |
//! | A code block with no language | A block of text, so that it is not run as a doctest |
//!
//! A broken link never fails the build. `tests/links.rs` finds it.

use std::fmt::Write as _;
use std::path::Path;
use std::{env, fs, io};

pub(crate) const README: &str = "README.md";

/// A stretch of a Markdown file.
#[derive(Clone, Copy)]
pub(crate) enum Piece<'t> {
    Text(&'t str),
    /// A code span or a fenced block, with its backticks.
    Code(&'t str),
    /// `[text](target)`. The `!` of an image ends the text before it.
    Link {
        text: &'t str,
        target: &'t str,
    },
}

/// The length of the code span or fenced block that `text` starts with.
fn code_length(text: &str) -> Option<usize> {
    let after = text.trim_start_matches('`');
    let ticks = &text[..text.len() - after.len()];
    let end = after.find(ticks).filter(|_| !ticks.is_empty())?;
    Some(end + 2 * ticks.len())
}

/// The link that `text` starts with, and its length.
fn link(text: &str) -> Option<(Piece<'_>, usize)> {
    let mut rest = text.strip_prefix('[')?;
    while !rest.starts_with(['[', ']']) {
        let step = code_length(rest).unwrap_or(rest.chars().next()?.len_utf8());
        rest = &rest[step..];
    }
    let (target, after) = rest.strip_prefix("](")?.split_once(')')?;
    let length = text.len() - after.len();
    let text = &text[1..text.len() - rest.len()];
    Some((Piece::Link { text, target }, length))
}

pub(crate) fn pieces(mut markdown: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    while !markdown.is_empty() {
        let code = code_length(markdown).map(|length| (Piece::Code(&markdown[..length]), length));
        let (piece, length) = code.or_else(|| link(markdown)).unwrap_or_else(|| {
            let mut starts = markdown.match_indices(['`', '[']).map(|(at, _)| at);
            let length = starts.find(|&at| at > 0).unwrap_or(markdown.len());
            (Piece::Text(&markdown[..length]), length)
        });
        pieces.push(piece);
        markdown = &markdown[length..];
    }
    pieces
}

/// Where a link in the file `from` leads: a path from the top of the repository, and perhaps the
/// anchor of a heading. It is `None` for a link to another site.
pub(crate) fn resolve<'t>(from: &str, target: &'t str) -> Option<(String, Option<&'t str>)> {
    if target.contains(':') {
        return None;
    }
    let (relative, anchor) = match target.split_once('#') {
        Some((relative, anchor)) => (relative, Some(anchor)),
        None => (target, None),
    };
    let mut path = Vec::from_iter(from.split('/'));
    if !relative.is_empty() {
        path.pop();
    }
    for part in relative.split('/') {
        match part {
            "" | "." => {}
            ".." if path.last().is_some_and(|last| *last != "..") => _ = path.pop(),
            _ => path.push(part),
        }
    }
    Some((path.join("/"), anchor))
}

/// The name of the module that shows the file at `path`, if that is a page of `docs/`.
fn module_of(path: &str) -> Option<String> {
    let name = path.strip_prefix("docs/")?.strip_suffix(".md")?;
    (!name.contains('/')).then(|| name.replace('-', "_"))
}

/// The paths of the pages of `docs/`, in order.
pub(crate) fn pages() -> io::Result<Vec<String>> {
    let mut pages = Vec::new();
    for entry in fs::read_dir("docs")? {
        pages.push(format!("docs/{}", entry?.file_name().display()));
    }
    pages.retain(|path| module_of(path).is_some());
    pages.sort();
    Ok(pages)
}

fn data_url(svg: &[u8]) -> String {
    let mut url = String::from("data:image/svg+xml,");
    for &byte in svg {
        match byte.is_ascii_alphanumeric() || b"-.,=/".contains(&byte) {
            true => url.push(byte.into()),
            false => _ = write!(url, "%{byte:02X}"),
        }
    }
    url
}

fn rewrite_link(from: &str, text: &str, target: &str) -> String {
    let Some((path, anchor)) = resolve(from, target) else {
        return format!("[{text}]({target})");
    };
    // These are URLs, because rustdoc's own kind of link cannot name the module `r#async`.
    let top = if from == README { "" } else { "../../" };
    let anchor = anchor.map_or(String::new(), |anchor| format!("#{anchor}"));
    if path == README {
        format!("[{text}]({top}index.html{anchor})")
    } else if let Some(module) = module_of(&path) {
        format!("[{text}]({top}guide/{module}/index.html{anchor})")
    } else if path.ends_with(".svg") {
        let svg = fs::read(path).unwrap_or_default();
        format!("[{text}]({})", data_url(&svg))
    } else if path.contains(text.trim_matches(['`', '/'])) && text.starts_with('`') {
        format!("`{path}`")
    } else {
        format!("{text} (`{path}`)")
    }
}

fn rewrite_code(code: &str, has_durable: bool) -> String {
    let is_in_path = |letter: char| letter.is_ascii_alphanumeric() || "_:".contains(letter);
    let item = (code.strip_prefix("`sgt::"))
        .and_then(|rest| rest.strip_suffix('`'))
        .filter(|item| !item.is_empty() && item.chars().all(is_in_path))
        .filter(|item| has_durable || !item.starts_with("durable"));
    match (item, code.lines().next()) {
        (Some(item), _) => format!("[{code}](crate::{item})"),
        (_, Some("```")) => code.replacen("```", "```text", 1),
        _ => code.to_owned(),
    }
}

/// The text of the file `from`, as rustdoc should get it.
pub(crate) fn rewrite(from: &str, markdown: &str, has_durable: bool) -> String {
    let rewrite_piece = |piece| match piece {
        Piece::Text(text) => text.to_owned(),
        Piece::Code(code) => rewrite_code(code, has_durable),
        Piece::Link { text, target } => rewrite_link(from, text, target),
    };
    pieces(markdown).into_iter().map(rewrite_piece).collect()
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={README}");
    println!("cargo::rerun-if-changed=docs");
    let out = env::var_os("OUT_DIR").expect("cargo sets it");
    let out = Path::new(&out);
    let has_durable = env::var_os("CARGO_FEATURE_DURABLE").is_some();
    let copy = |path: &str| {
        let markdown = fs::read_to_string(path)?;
        fs::write(out.join(path), rewrite(path, &markdown, has_durable))
    };

    fs::create_dir_all(out.join("docs"))?;
    copy(README)?;
    let mut modules = String::new();
    for page in pages()? {
        copy(&page)?;
        let name = module_of(&page).expect("it is a page");
        modules += &format!("#[doc = include_str!({page:?})]\npub mod r#{name} {{}}\n");
    }
    fs::write(out.join("guide.rs"), modules)
}
