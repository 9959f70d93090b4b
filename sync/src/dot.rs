//! Quoting text for Graphviz DOT.

/// A DOT string literal, quotes included, that Graphviz shows as `text` when it is a label.
pub fn quote(text: &str) -> String {
    let mut literal = String::with_capacity(text.len() + 2);
    literal.push('"');
    for character in text.chars() {
        match character {
            '"' => literal.push_str("\\\""),
            '\\' => literal.push_str("\\\\"),
            '\n' => literal.push_str("\\n"),
            // Graphviz expands HTML entities even in plain labels.
            '&' => literal.push_str("&amp;"),
            // These would end the string early or spoil SVG output, so they are spelled out.
            _ if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') => {
                literal.push('\\');
                literal.extend(character.escape_default());
            }
            _ => literal.push(character),
        }
    }
    literal.push('"');
    literal
}

#[cfg(test)]
mod tests {
    use super::quote;

    #[test]
    fn any_text_stays_text() {
        assert_eq!(quote(r#"say "hi""#), r#""say \"hi\"""#);
        assert_eq!(quote("é <b>"), r#""é <b>""#);
        assert_eq!(quote("\"]; x \\"), r#""\"]; x \\""#);
        assert_eq!(quote("\\N&lt;\n"), r#""\\N&amp;lt;\n""#);
        assert_eq!(quote("\0\r"), r#""\\u{0}\\r""#);
    }
}
