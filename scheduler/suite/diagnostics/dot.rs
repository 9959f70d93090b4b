//! The live graph as DOT.

use std::fmt;

use sgt_scheduler::{Error, Isolation, Options, Scheduler, Store};

use crate::support::threads::amid;
use crate::support::watchdog::watched;

#[test]
fn dot_shows_open_and_retained_transactions_and_why_they_are_ordered() -> Result<(), Error> {
    let store = Store::with_options(Options::new().isolation(Isolation::Serializable));
    let (mut reader, mut writer, idle) = (store.begin(), store.begin(), store.begin());
    let (r, w, i) = (reader.id(), writer.id(), idle.id());
    reader.set_label("report");
    reader.get(&7)?;
    writer.put(7, ())?;
    writer.commit()?;
    let expected = format!(
        r#"digraph precedence {{
  {r} [label="{r} \"report\""];
  {w} [label="{w}", style=filled];
  {i} [label="{i}"];
  {r} -> {w} [label="read-write on 7"];
}}
"#
    );
    assert_eq!(store.to_dot(), expected);
    drop((reader, idle));
    assert_eq!(store.to_dot(), "digraph precedence {\n}\n");
    Ok(())
}

/// A key whose `Debug` escapes nothing.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Raw(&'static str);

impl fmt::Debug for Raw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// What Graphviz takes as syntax: everything outside quoted strings.
fn syntax(dot: &str) -> String {
    let (mut quoted, mut escaped) = (false, false);
    let outside = dot.chars().filter(|&character| {
        assert!(!(quoted && character.is_control()), "{dot:?}");
        quoted ^= character == '"' && !escaped;
        escaped = quoted && character == '\\' && !escaped;
        !quoted
    });
    outside.collect()
}

fn dot_with(text: &'static str) -> String {
    let scheduler = Scheduler::new();
    let (mut reader, mut writer) = (scheduler.begin(), scheduler.begin());
    reader.set_label(text);
    reader.read(&Raw(text), || ()).unwrap();
    writer.write(&Raw(text)).unwrap();
    writer.commit(|| ()).unwrap();
    scheduler.to_dot()
}

#[test]
fn hostile_labels_and_keys_stay_text() {
    let plain = dot_with("plain");
    for text in [
        r#""]; evil -> x [label=""#,
        "ends in \\",
        "\\\"",
        "a\n}\r\0",
        "<b>&lt;\\N",
    ] {
        assert_eq!(syntax(&dot_with(text)), syntax(&plain), "{text:?}");
        assert!(
            !dot_with(text).contains("&lt;"),
            "Graphviz would expand the entity"
        );
    }
    assert_ne!(
        syntax(&plain.replace("plain", r#""]; evil [label=""#)),
        syntax(&plain)
    );
}

#[test]
fn dot_under_load_declares_both_ends_of_every_edge() {
    watched(|| {
        let store = Store::new();
        let work = || {
            store
                .run(|txn| txn.get(&0).and(txn.get(&1)).and(txn.put(0, ())))
                .unwrap()
        };
        amid(3, work, || {
            for _ in 0..500 {
                let dot = store.to_dot();
                for line in dot.lines() {
                    if let [from, "->", to, ..] = Vec::from_iter(line.split_whitespace())[..] {
                        let declared = |name| dot.contains(&format!("\n  {name} ["));
                        assert!(declared(from) && declared(to), "{dot}");
                    }
                }
            }
        });
    });
}
