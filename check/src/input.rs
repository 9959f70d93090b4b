//! From a file as people save it to text with plain line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::schedule::{Position, Remark};

const MAX_MEBIBYTES: u64 = 64;
const MAX_BYTES: u64 = MAX_MEBIBYTES << 20;

/// The bytes of a file.
///
/// # Errors
/// The file cannot be read, or is larger than 64 MiB.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    check_size(file.metadata()?.len())?;
    read_stream(file)
}

/// The bytes of a stream.
///
/// # Errors
/// The stream fails, or is longer than 64 MiB. Reading stops there, so an endless one is refused too.
pub fn read_stream(stream: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    check_size(bytes.len() as u64)?;
    Ok(bytes)
}

fn check_size(bytes: u64) -> io::Result<()> {
    if bytes > MAX_BYTES {
        let cause = format!("the input is larger than the limit of {MAX_MEBIBYTES} MiB");
        return Err(io::Error::other(cause));
    }
    Ok(())
}

/// Decodes UTF-8 or UTF-16, and ends every line with `\n`. A code page is never guessed.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, Remark> {
    let mut text = Text::default();
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err(text.refuse("UTF-32")),
        [b'P', b'K', 3, 4, ..] => return Err(text.refuse("a workbook, document or archive")),
        [b'%', b'P', b'D', b'F', b'-', ..] => return Err(text.refuse("a PDF")),
        [0xFF, 0xFE, rest @ ..] => text.push_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => text.push_utf16(rest, u16::from_be_bytes)?,
        // Text holds no NUL, so one in the first unit shows UTF-16 without its mark.
        [1..=255, 0, ..] => text.push_utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=255, ..] => text.push_utf16(bytes, u16::from_be_bytes)?,
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => text.push_utf8(rest)?,
    }
    Ok(text.decoded)
}

#[derive(Default)]
struct Text {
    decoded: String,
    after_carriage_return: bool,
}

impl Text {
    fn push_utf8(&mut self, bytes: &[u8]) -> Result<(), Remark> {
        for chunk in bytes.utf8_chunks() {
            chunk.valid().chars().try_for_each(|c| self.push(c))?;
            if let Some(byte) = chunk.invalid().first() {
                return Err(self.refuse(&format!("the byte 0x{byte:02X} of another encoding")));
            }
        }
        Ok(())
    }

    fn push_utf16(&mut self, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<(), Remark> {
        let (pairs, odd) = bytes.as_chunks();
        for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
            self.push(decoded.map_err(|_| self.refuse("half a UTF-16 character"))?)?;
        }
        match odd {
            [] => Ok(()),
            _ => Err(self.refuse("half a UTF-16 character")),
        }
    }

    fn push(&mut self, c: char) -> Result<(), Remark> {
        match c {
            '\n' if self.after_carriage_return => {}
            '\n' | '\r' | '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}' => {
                self.decoded.push('\n');
            }
            _ if c.is_control() && c != '\t' => {
                return Err(self.refuse(&format!("the control character U+{:04X}", c as u32)));
            }
            _ => self.decoded.push(c),
        }
        self.after_carriage_return = c == '\r';
        Ok(())
    }

    fn refuse(&self, found: &str) -> Remark {
        let last_line = self.decoded.rsplit('\n').next().unwrap_or_default();
        let position = Position {
            line: self.decoded.matches('\n').count() as u32 + 1,
            column: last_line.chars().count() as u32 + 1,
        };
        position.remark(format!(
            "expected text in UTF-8 or UTF-16, found {found}; save the file as plain UTF-8 text"
        ))
    }
}
