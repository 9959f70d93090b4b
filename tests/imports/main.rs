//! No circle of imports runs between the files under any crate's `src`.

mod circles;
mod reading;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use circles::circles;
use reading::{Sources, read_folder, uses_in};

#[test]
fn no_crate_has_a_circle_of_imports() {
    let (top, mut sources) = (Path::new(env!("CARGO_MANIFEST_DIR")), Sources::new());
    read_folder(top, top, &mut sources);
    let (mut faults, mut reached) = (Vec::new(), BTreeSet::new());
    let is_root = |file: &&PathBuf| file.ends_with("src/lib.rs") || file.ends_with("src/main.rs");
    for root in sources.keys().filter(is_root) {
        let uses = uses_in(&sources, root);
        faults.extend(circles(&uses));
        reached.extend(uses.into_keys());
    }
    // A file that was never reached could be on a circle unseen.
    let is_missed = |file: &&PathBuf| {
        file.iter().any(|folder| folder == "src") && !reached.contains(file.as_path())
    };
    let missed = sources.keys().filter(is_missed);
    faults.extend(missed.map(|file| format!("{} is in no crate", file.display())));
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

/// The circles of a crate in which `b.rs` uses `a.rs`, and `a.rs` defines `A` after `planted`.
fn circles_with(planted: &str) -> Vec<String> {
    let sources = [
        (
            "lib.rs",
            "mod a; mod b; mod c; pub use a::A; pub use b::B as Renamed;",
        ),
        ("a.rs", &format!("{planted}\npub struct A;")),
        ("b.rs", "use crate::A; pub struct B(A);"),
        (
            "c/mod.rs",
            "mod d; pub(crate) use d::*; pub use crate::Renamed as Again;",
        ),
        ("c/d.rs", "pub struct D; pub use crate::b::B as Globbed;"),
    ];
    let sources = Sources::from(sources.map(|(file, text)| (file.into(), text.to_owned())));
    circles(&uses_in(&sources, Path::new("lib.rs")))
}

#[test]
fn a_planted_circle_is_caught_in_every_form() {
    for planted in [
        "use crate::b::B;",
        "use super::{b::{self, B}, c::D};",
        "use crate::b; fn f(_: b::B) {}",
        "use crate::b::*; fn f(_: B) {}",
        "pub use crate::b::B; fn f(_: B) {}",
        "fn f<'a>(_: &'a str) { let _ = ('\"', 0..crate::b::B); }",
        "mod inner { use super::super::b::B; }",
    ] {
        let expected = ["a.rs -(B)-> b.rs -(A)-> a.rs"];
        assert_eq!(circles_with(planted), expected, "{planted}");
    }
}

#[test]
fn a_circle_through_re_exports_is_caught() {
    for (path, name) in [
        ("crate", "Renamed"),
        ("crate::c", "Again"),
        ("crate::c", "Globbed"),
    ] {
        let expected = [format!("a.rs -({name})-> b.rs -(A)-> a.rs")];
        assert_eq!(circles_with(&format!("use {path}::{name};")), expected);
    }
}

#[test]
fn what_uses_no_file_makes_no_circle() {
    for planted in [
        "use crate::c::D;",
        "pub use crate::b::B;",
        "use other::b::B; fn f(_: B) {}",
        "/// [`crate::b::B`]",
        r##"const TEXTS: [&str; 2] = ["\" crate::b::B", r#"" crate::b::B"#];"##,
        "mod tests { use crate::b::B; }",
    ] {
        assert_eq!(circles_with(planted), [""; 0], "{planted}");
    }
}
