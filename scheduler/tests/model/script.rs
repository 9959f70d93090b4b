//! What a thread does, and the notation for it.

pub(crate) type Key = char;

pub(crate) const KEYS: [Key; 3] = ['x', 'y', 'z'];
/// The keys that an execution starts with. `y` is the gap between them.
pub(crate) const PRESENT: [Key; 2] = ['x', 'z'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Access {
    Read(Key),
    Write(Key),
    Delete(Key),
    /// Claims, reads and writes.
    Update(Key),
    /// Defers a write of [`merged`] numbers.
    Merge(Key),
    /// Reads every key from this one on.
    Scan(Key),
    /// Reads the least entry from this key on.
    First(Key),
    /// Reads the greatest entry up to this key.
    Last(Key),
}

impl Access {
    pub(crate) fn may_read(self, key: Key) -> bool {
        match self {
            Self::Read(read) | Self::Update(read) => key == read,
            Self::Scan(start) | Self::First(start) => key >= start,
            Self::Last(end) => key <= end,
            Self::Write(_) | Self::Delete(_) | Self::Merge(_) => false,
        }
    }

    pub(crate) fn written(self) -> Option<Key> {
        match self {
            Self::Write(key) | Self::Delete(key) | Self::Update(key) | Self::Merge(key) => {
                Some(key)
            }
            _ => None,
        }
    }

    /// What this access returns, of the entries that it may read.
    pub(crate) fn select<T>(self, mut entries: impl DoubleEndedIterator<Item = T>) -> Vec<T> {
        match self {
            Self::First(_) => entries.next().into_iter().collect(),
            Self::Last(_) => entries.next_back().into_iter().collect(),
            _ => entries.collect(),
        }
    }
}

/// What a merge stores, from which a lost or misplaced one shows.
pub(crate) fn merged(old: Option<u32>, number: u32) -> u32 {
    old.map_or(0, |old| old.wrapping_add(1).wrapping_mul(1000))
        .wrapping_add(number)
}

/// Which form of a call that may wait is used.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(sgt_loom, expect(dead_code, reason = "only random scripts give up"))]
pub(crate) enum Form {
    Blocking,
    Try,
    Timed,
}

/// A step of the transaction with this number. Its first step begins it.
#[derive(Clone, Debug)]
pub(crate) enum Step {
    Begin(usize),
    BeginReadOnly(usize),
    Access(usize, Access, Form),
    Commit(usize),
    Abort(usize),
    /// A whole transaction in a closure: the retry helper's, or a read-only one if none writes.
    Run(Vec<Access>),
    /// The same, with priority from the first attempt.
    RunFirst(Vec<Access>),
}

/// Reads a script such as `r1(x) w2(x) c2`.
///
/// `b`, `o`, `c` and `a` begin, begin read-only, commit and abort. `r`, `w`, `d`, `u`, `m`, `s`, `f`
/// and `l` are the initials of the accesses. `run:r(x),w(y)` is a [`Step::Run`], and `first:` starts a
/// [`Step::RunFirst`].
pub(crate) fn parse(text: &str) -> Vec<Step> {
    text.split_whitespace().map(parse_step).collect()
}

fn parse_step(word: &str) -> Step {
    if let Some(accesses) = word.strip_prefix("run:") {
        return Step::Run(accesses.split(',').map(parse_access).collect());
    }
    if let Some(accesses) = word.strip_prefix("first:") {
        return Step::RunFirst(accesses.split(',').map(parse_access).collect());
    }
    let txn = word[1..2].parse().expect("a transaction's number");
    match &word[..1] {
        "b" => Step::Begin(txn),
        "o" => Step::BeginReadOnly(txn),
        "c" => Step::Commit(txn),
        "a" => Step::Abort(txn),
        _ => Step::Access(txn, parse_access(word), Form::Blocking),
    }
}

fn parse_access(word: &str) -> Access {
    let kind = match &word[..1] {
        "r" => Access::Read,
        "w" => Access::Write,
        "d" => Access::Delete,
        "u" => Access::Update,
        "m" => Access::Merge,
        "s" => Access::Scan,
        "f" => Access::First,
        "l" => Access::Last,
        _ => panic!("unknown step {word}"),
    };
    kind(word.chars().nth_back(1).expect("a key in brackets"))
}
