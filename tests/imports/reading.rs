//! Reading which files of a crate use which.
//!
//! A file uses another if it imports or names an item that the other defines, directly or through
//! re-exports. Declaring a module or only re-exporting an item is no use, so a `mod.rs` may gather
//! what its children export. The contents of an inline `mod tests` are left out.
//!
//! This reads text and knows no types, so it does not see which file defines a method that is
//! called.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// The text of each file.
pub(crate) type Sources = BTreeMap<PathBuf, String>;
/// For each file, the other files that it uses, each with one of the names used.
pub(crate) type Uses<'s> = BTreeMap<&'s Path, BTreeMap<&'s Path, &'s str>>;

fn is_name(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphabetic() || c == '_') && !token.contains('"')
}

/// The length of the literal that starts with `quote`, up to the next one that is not escaped.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut is_escaped = false;
    let end = text[1..].find(|c| {
        let is_end = c == quote && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        is_end
    });
    end.expect("a literal is closed") + 2
}

/// The length of the comment, literal, lifetime, word or sign that `text` starts with.
fn token_length(text: &str) -> usize {
    let word_length = |text: &str| {
        let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
        text.len() - text.trim_start_matches(is_in_word).len()
    };
    let (word, after_word) = text.split_at(word_length(text));
    let hashes = after_word.len() - after_word.trim_start_matches('#').len();
    if text.starts_with("//") {
        text.find('\n').unwrap_or(text.len())
    } else if text.starts_with("/*") {
        text.find("*/").expect("a comment is closed") + 2
    } else if text.starts_with("::") {
        2
    } else if text.starts_with('"') {
        quoted_length(text, '"')
    } else if let Some(rest) = text.strip_prefix('\'') {
        match rest.starts_with('\\') || rest.chars().nth(1) == Some('\'') {
            true => quoted_length(text, '\''),
            false => 1 + word_length(rest),
        }
    } else if matches!(word, "r" | "br") && after_word[hashes..].starts_with('"') {
        let (start, end) = (word.len() + hashes + 1, format!("\"{}", "#".repeat(hashes)));
        start + text[start..].find(&end).expect("a raw string is closed") + end.len()
    } else {
        word.len().max(text.ceil_char_boundary(1))
    }
}

/// The tokens of a file, without its comments.
fn tokens(text: &str) -> Vec<&str> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let (token, after) = rest.split_at(token_length(rest));
        if !token.starts_with("//") && !token.starts_with("/*") {
            tokens.push(token);
        }
        rest = after.trim_start();
    }
    tokens
}

/// Splits the tokens after a `{` into those inside the braces and those after them.
fn split_block<'t, 's>(tokens: &'t [&'s str]) -> (&'t [&'s str], &'t [&'s str]) {
    let mut depth = 1;
    let end = tokens.iter().position(|&token| {
        depth += i32::from(token == "{") - i32::from(token == "}");
        depth == 0
    });
    let end = end.expect("a block is closed");
    (&tokens[..end], &tokens[end + 1..])
}

/// One leaf of a `use`: `a::b as c` has the path `a::b` and the name `c`. A glob's name is `*`.
struct Import<'s> {
    path: Vec<&'s str>,
    name: &'s str,
    is_re_export: bool,
}

/// The imports in the tokens after `use`, up to and including its `;`.
fn imports<'s>(tokens: &[&'s str], is_re_export: bool) -> Vec<Import<'s>> {
    let (mut imports, mut path, mut name) = (Vec::new(), Vec::new(), None);
    // For each open brace, the length of the path before it.
    let mut prefixes = Vec::new();
    let mut tokens = tokens.iter().copied();
    while let Some(token) = tokens.next() {
        match token {
            "{" => {
                prefixes.push(path.len());
                name = None;
            }
            "," | "}" | ";" => {
                imports.extend(name.take().map(|name| Import {
                    path: path.clone(),
                    name,
                    is_re_export,
                }));
                path.truncate(prefixes.last().copied().unwrap_or(0));
                if token == "}" {
                    prefixes.pop();
                }
            }
            "as" => name = tokens.next(),
            "*" => name = Some(token),
            "self" if !path.is_empty() => name = path.last().copied(),
            // A leading `::` stays in the path, which then names nothing in this crate.
            "::" if !path.is_empty() => {}
            "$" => {}
            _ => {
                path.push(token);
                name = Some(token);
            }
        }
    }
    imports
}

struct Module<'s> {
    file: &'s Path,
    parent: Option<usize>,
    children: BTreeMap<&'s str, usize>,
    items: BTreeSet<&'s str>,
    imports: Vec<Import<'s>>,
    /// The names and paths in its code, outside `use`.
    mentions: BTreeSet<Vec<&'s str>>,
}

/// What a path names. The numbers are places in [`Crate::modules`].
#[derive(Clone, Copy)]
enum Target {
    Module(usize),
    ItemOf(usize),
    OtherCrate,
}

struct Crate<'s> {
    sources: &'s Sources,
    /// The root is first.
    modules: Vec<Module<'s>>,
}

impl<'s> Crate<'s> {
    fn read(sources: &'s Sources, root: &Path) -> Self {
        let modules = Vec::new();
        let mut read = Self { sources, modules };
        read.add_file(None, root, root.parent().unwrap());
        read
    }

    /// Adds the module in `file`, whose children are in `folder`, and returns its place.
    fn add_file(&mut self, parent: Option<usize>, file: &Path, folder: &Path) -> usize {
        let (file, text) = (self.sources.get_key_value(file))
            .unwrap_or_else(|| panic!("{} is missing", file.display()));
        self.add_module(parent, file, folder, &tokens(text))
    }

    fn add_module(
        &mut self,
        parent: Option<usize>,
        file: &'s Path,
        folder: &Path,
        mut tokens: &[&'s str],
    ) -> usize {
        let place = self.modules.len();
        self.modules.push(Module {
            file,
            parent,
            children: BTreeMap::new(),
            items: BTreeSet::new(),
            imports: Vec::new(),
            mentions: BTreeSet::new(),
        });
        let (mut depth, mut previous, mut path_attribute) = (0, "", None);
        while let [token, after @ ..] = tokens {
            let module = &mut self.modules[place];
            tokens = match *tokens {
                ["#", "[", "path", "=", path, ..] => {
                    path_attribute = Some(join(file.parent().unwrap(), path.trim_matches('"')));
                    &tokens[5..]
                }
                ["mod", "tests", "{", ..] => split_block(&tokens[3..]).1,
                ["mod", name, "{", ..] => {
                    let (body, rest) = split_block(&tokens[3..]);
                    let folder = path_attribute.take().unwrap_or(folder.join(name));
                    let child = self.add_module(Some(place), file, &folder, body);
                    self.modules[place].children.insert(name, child);
                    rest
                }
                ["mod", name, ";", ..] => {
                    let (file, folder) = self.locate(folder, name, path_attribute.take());
                    let child = self.add_file(Some(place), &file, &folder);
                    self.modules[place].children.insert(name, child);
                    &tokens[3..]
                }
                // `use<'a>` is a bound, and no import.
                ["use", next, ..] if next != "<" => {
                    let end = after.iter().position(|&token| token == ";").unwrap() + 1;
                    let is_re_export = matches!(previous, "pub" | ")");
                    module.imports.extend(imports(&after[..end], is_re_export));
                    &after[end..]
                }
                [
                    "const" | "enum" | "fn" | "static" | "struct" | "trait" | "type",
                    name,
                    ..,
                ]
                | ["macro_rules", "!", name, ..] => {
                    module.items.extend((depth == 0).then_some(name));
                    after
                }
                _ if is_name(token) && !matches!(previous, "." | "::" | "fn") => {
                    let pairs = after.as_chunks().0.iter();
                    let further = pairs
                        .map_while(|&[sign, name]| (sign == "::" && is_name(name)).then_some(name));
                    (module.mentions).insert([*token].into_iter().chain(further).collect());
                    after
                }
                _ => {
                    depth += i32::from(*token == "{") - i32::from(*token == "}");
                    after
                }
            };
            // The dots of `..a::b` are no method call.
            previous = if (previous, *token) == (".", ".") {
                ".."
            } else {
                token
            };
        }
        place
    }

    /// The file of `mod name;`, and the folder of that module's children.
    fn locate(&self, folder: &Path, name: &str, given: Option<PathBuf>) -> (PathBuf, PathBuf) {
        let plain = folder.join(format!("{name}.rs"));
        if given.is_none() && self.sources.contains_key(&plain) {
            return (plain, folder.join(name));
        }
        let file = given.unwrap_or(folder.join(name).join("mod.rs"));
        let folder = file.parent().unwrap().to_owned();
        (file, folder)
    }

    /// What `path` names in the module `from`. `is_prefix` says that more of a path follows it, and
    /// `open` holds the lookups under way, since glob imports may lead back to one.
    fn resolve(
        &self,
        from: usize,
        path: &[&'s str],
        is_prefix: bool,
        open: &mut Vec<(usize, &'s str)>,
    ) -> Target {
        let mut at = from;
        for (index, &name) in path.iter().enumerate() {
            let found = match name {
                "crate" => Some(Target::Module(0)),
                "self" => Some(Target::Module(at)),
                "super" => self.modules[at].parent.map(Target::Module),
                _ => self.look_up(at, name, is_prefix || index + 1 < path.len(), open),
            };
            match found {
                Some(Target::Module(next)) => at = next,
                Some(target) => return target,
                None if index == 0 => return Target::OtherCrate,
                // A macro must have defined it.
                None => return Target::ItemOf(at),
            }
        }
        Target::Module(at)
    }

    fn look_up(
        &self,
        at: usize,
        name: &'s str,
        is_prefix: bool,
        open: &mut Vec<(usize, &'s str)>,
    ) -> Option<Target> {
        let module = &self.modules[at];
        let child = module.children.get(name).copied().map(Target::Module);
        // After `pub use parse::parse`, the name is a module before `::` and otherwise a function.
        if is_prefix && child.is_some() {
            return child;
        } else if module.items.contains(name) {
            return Some(Target::ItemOf(at));
        } else if open.contains(&(at, name)) {
            return None;
        }
        open.push((at, name));
        let named = |name| (module.imports.iter()).filter(move |import| import.name == name);
        let found = (named(name).next())
            .map(|import| self.resolve(at, &import.path, is_prefix, open))
            .or(child)
            .or_else(|| {
                named("*").find_map(|glob| match self.resolve(at, &glob.path, true, open) {
                    Target::Module(source) => self.look_up(source, name, is_prefix, open),
                    _ => None,
                })
            });
        open.pop();
        found
    }

    fn uses(&self) -> Uses<'s> {
        let mut uses = Uses::new();
        for (place, module) in self.modules.iter().enumerate() {
            let used = uses.entry(module.file).or_default();
            let imports = module.imports.iter().filter(|import| !import.is_re_export);
            for path in imports.map(|import| &import.path).chain(&module.mentions) {
                if let Target::ItemOf(owner) = self.resolve(place, path, false, &mut Vec::new()) {
                    used.entry(self.modules[owner].file)
                        .or_insert(path[path.len() - 1]);
                }
            }
            used.remove(module.file);
        }
        uses
    }
}

/// `folder` and then `relative`, with each `..` carried out.
fn join(folder: &Path, relative: &str) -> PathBuf {
    let mut path = folder.to_owned();
    for part in relative.split('/') {
        match part {
            ".." => _ = path.pop(),
            _ => path.push(part),
        }
    }
    path
}

/// Adds the Rust files under `folder`, by their paths from `top`.
pub(crate) fn read_folder(top: &Path, folder: &Path, sources: &mut Sources) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_string_lossy();
        if path.is_dir() && name != "target" && !name.starts_with('.') {
            read_folder(top, &path, sources);
        } else if name.ends_with(".rs") {
            let text = fs::read_to_string(&path).unwrap();
            sources.insert(path.strip_prefix(top).unwrap().to_owned(), text);
        }
    }
}

/// What each file uses, in the crate whose root is the file `root`.
pub(crate) fn uses_in<'s>(sources: &'s Sources, root: &Path) -> Uses<'s> {
    Crate::read(sources, root).uses()
}
