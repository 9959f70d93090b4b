//! From the bytes of an input to its schedules.

use crate::schedule::{Choice, Remark, Schedule};
use crate::{input, parse, rivals};

/// How to read what an input may mean in two ways. By default the input itself decides.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notation {
    /// Whether `x0` and `x2` are versions of `x`, and not different items.
    pub versions: Choice,
    /// Whether a shared lock counts as a read, and any other as a write.
    pub locks: Choice,
}

impl Notation {
    /// The schedules in a text in UTF-8 or UTF-16: at least one. It takes the bytes so that it can
    /// free them as soon as they are decoded.
    ///
    /// # Errors
    /// The input cannot be read, or is over a limit. The remark says where, and what was expected.
    pub fn parse(self, bytes: Vec<u8>) -> Result<Vec<Schedule>, Remark> {
        let text = input::decode(&bytes)?;
        drop(bytes);
        let schedules = parse::parse(&text, self.locks)?;
        drop(text);
        rivals::settle(schedules, self.versions)
    }
}
