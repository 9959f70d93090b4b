//! What the parser says when it has chosen among readings.

use std::collections::HashMap;

use crate::schedule::{Item, Position, Remark, Schedule};

/// No more than this many warnings of one kind are given for a schedule.
const MOST_OF_A_KIND: usize = 5;

#[derive(Default)]
pub(super) struct Warnings(Vec<Kind>);

struct Kind {
    reading: &'static str,
    first: Vec<Remark>,
    more: usize,
}

impl Warnings {
    /// Says how `subject` was taken. Its `reading` goes on from it as a sentence.
    pub(super) fn add(
        &mut self,
        position: Position,
        subject: impl FnOnce() -> String,
        reading: &'static str,
    ) {
        let known = self.0.iter().position(|kind| kind.reading == reading);
        let index = known.unwrap_or_else(|| {
            self.0.push(Kind {
                reading,
                first: Vec::new(),
                more: 0,
            });
            self.0.len() - 1
        });
        let kind = &mut self.0[index];
        if kind.first.iter().any(|remark| remark.position == position) {
            return;
        }
        if kind.first.len() < MOST_OF_A_KIND {
            kind.first
                .push(position.remark(format!("{} {reading}", subject())));
        } else {
            kind.more += 1;
        }
    }

    /// The kinds of `other` must be new to this.
    pub(super) fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    pub(super) fn into_remarks(self) -> Vec<Remark> {
        let mut remarks = Vec::new();
        for mut kind in self.0 {
            if let Some(last) = kind.first.last_mut().filter(|_| kind.more > 0) {
                last.message += &format!(" (and {} more like it)", kind.more);
            }
            remarks.append(&mut kind.first);
        }
        remarks.sort_by_key(|remark| remark.position);
        remarks
    }

    /// Warns of items that may be meant as one.
    pub(super) fn review_items(&mut self, schedule: &Schedule) {
        let mut seen = vec![false; schedule.items.len()];
        let mut by_look: HashMap<String, Item> = HashMap::new();
        for operation in &schedule.operations {
            let Some(item) = operation.action.item() else {
                continue;
            };
            if std::mem::replace(&mut seen[item.index()], true) {
                continue;
            }
            let name = schedule.item_name(item);
            let twin = *by_look.entry(look(name)).or_insert(item);
            let twin_name = schedule.item_name(twin);
            if twin != item {
                let reading = match name.to_lowercase() == twin_name.to_lowercase() {
                    true => "differ only in letter case; they were taken as different items",
                    false => {
                        "look alike but are spelled differently; they were taken as different items"
                    }
                };
                self.add(
                    operation.position,
                    || format!("`{twin_name}` and `{name}`"),
                    reading,
                );
            }
        }
    }
}

/// A name without the differences that a reader overlooks: case, `_`, primes, and twin letters of other
/// alphabets.
fn look(name: &str) -> String {
    let twins = "АВСЕКМНОРТХУΑΒΕΖΗΚΜΝΟΡΤΥΧ"
        .chars()
        .zip("ABCEKMHOPTXYABEZHKMNOPTYX".chars());
    let latin = |c: char| match c.is_ascii() {
        true => c,
        false => twins
            .clone()
            .find(|twin| twin.0 == c)
            .map_or(c, |twin| twin.1),
    };
    name.chars()
        .filter(|&c| c != '_' && c != '\'')
        .flat_map(char::to_uppercase)
        .map(latin)
        .collect()
}
