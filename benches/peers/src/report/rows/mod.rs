//! `rows`, `growth` and `large`: what a row costs on one thread, beside a `BTreeMap`.

mod append;
mod costs;
mod growth;
mod large;
mod loaded;
mod maps;

pub use self::append::{AppendArgs, serve as append};
pub use self::costs::measure;
pub use self::growth::measure as growth;
pub use self::large::measure as large;
