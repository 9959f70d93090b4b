//! Finding a stored field that a type would lose.
//!
//! A type ignores a field that has been removed from it. But it also ignores its own `tag`, and a
//! field with `skip_deserializing`. The difference is that it writes those again.

use foldhash::HashSet;

use super::cbor::{Fault, Input};
use super::token::Token;

/// The encoded keys of the maps around an item, from the outermost. A list adds nothing to it.
type Path<'b> = Vec<&'b [u8]>;

/// Fails unless each of the `ignored` items of `stored` has one at the same path in `rewritten`.
pub(super) fn check_kept(
    stored: &[u8],
    ignored: &[usize],
    rewritten: Option<&[u8]>,
) -> Result<(), Fault> {
    let (mut lost, mut ignored) = (HashSet::default(), ignored.iter().peekable());
    walk(&mut Input(stored), &mut Path::new(), &mut |left, path| {
        if ignored.next_if_eq(&&left).is_some() {
            lost.insert(path.clone());
        }
    })?;
    if let Some(rewritten) = rewritten {
        walk(&mut Input(rewritten), &mut Path::new(), &mut |_, path| {
            lost.remove(path);
        })?;
    }
    let Some(path) = lost.into_iter().min() else {
        return Ok(());
    };
    let name = |key| match Token::read(&mut Input(key)) {
        Ok(Token::Text(name)) => name.to_owned(),
        Ok(Token::Unsigned(number)) => number.to_string(),
        _ => "?".to_owned(),
    };
    let path = Vec::from_iter(path.into_iter().map(name)).join(".");
    Err(Fault::new(format_args!("the type has no field `{path}`")))
}

/// Visits the next item and all within it, each with the number of bytes that are left at its
/// start. The row has been through the encoder or the decoder, which bounds its depth.
fn walk<'b>(
    input: &mut Input<'b>,
    path: &mut Path<'b>,
    visit: &mut dyn FnMut(usize, &Path<'b>),
) -> Result<(), Fault> {
    visit(input.0.len(), path);
    match Token::read(input)? {
        Token::Some | Token::Tag(_) => walk(input, path, visit)?,
        Token::List(mut left) => {
            while input.has_next(&mut left) {
                walk(input, path, visit)?;
            }
        }
        Token::Map(mut left) => {
            while input.has_next(&mut left) {
                let start = input.0;
                walk(input, path, visit)?;
                path.push(&start[..start.len() - input.0.len()]);
                walk(input, path, visit)?;
                path.pop();
            }
        }
        _ => {}
    }
    Ok(())
}
