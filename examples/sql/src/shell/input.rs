//! Gathers lines into statements, and parses them.

use gluesql_core::sqlparser::ast::Statement;
use gluesql_core::sqlparser::dialect::PostgreSqlDialect;
use gluesql_core::sqlparser::parser::Parser;
use gluesql_core::sqlparser::tokenizer::{Token, Tokenizer, TokenizerError};

/// The parser limits parentheses, but not a chain such as `1 + 1 + ...`, which overflows the stack.
const MOST_CHAINED_TOKENS: usize = 2000;

/// Lines that do not end a statement yet.
#[derive(Default)]
pub(super) struct Pending(String);

impl Pending {
    /// Returns all the text once it ends with a semicolon outside quotes and comments.
    pub(super) fn push(&mut self, line: &str) -> Option<String> {
        self.0.push_str(line);
        let is_complete = line.contains(';')
            && match tokens(&self.0) {
                Ok(tokens) => tokens.last() == Some(&Token::SemiColon),
                // More lines can close a quote or a comment, but mend nothing else.
                Err(error) => !["Unterminated", "EOF"]
                    .iter()
                    .any(|word| error.message.contains(word)),
            };
        is_complete.then(|| self.take())
    }

    pub(super) fn take(&mut self) -> String {
        std::mem::take(&mut self.0)
    }

    pub(super) fn is_blank(&self) -> bool {
        tokens(&self.0).is_ok_and(|tokens| tokens.is_empty())
    }
}

pub(super) fn parse(sql: &str) -> Result<Vec<Statement>, String> {
    if tokens(sql).is_ok_and(|tokens| longest_chain(&tokens) > MOST_CHAINED_TOKENS) {
        return Err(format!(
            "an expression is longer than {MOST_CHAINED_TOKENS} tokens"
        ));
    }
    Parser::parse_sql(&PostgreSqlDialect {}, sql).map_err(|error| error.to_string())
}

fn tokens(sql: &str) -> Result<Vec<Token>, TokenizerError> {
    let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize()?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    Ok(tokens)
}

/// Bounds the depth of the syntax tree. The items of a list do not add up, so an `INSERT` may have
/// any number of rows.
fn longest_chain(tokens: &[Token]) -> usize {
    #[derive(Default)]
    struct List {
        longest_item: usize,
        item_tokens: usize,
        item_longest_child: usize,
    }

    let (mut outer, mut list, mut longest) = (Vec::new(), List::default(), 0);
    for token in tokens {
        match token {
            Token::Comma | Token::SemiColon => (list.item_tokens, list.item_longest_child) = (0, 0),
            Token::LParen | Token::LBracket => outer.push(std::mem::take(&mut list)),
            Token::RParen | Token::RBracket => {
                let child = std::mem::replace(&mut list, outer.pop().unwrap_or_default());
                list.item_tokens += 1;
                list.item_longest_child = list.item_longest_child.max(child.longest_item);
            }
            _ => list.item_tokens += 1,
        }
        list.longest_item = list
            .longest_item
            .max(list.item_tokens + list.item_longest_child);
        longest = longest.max(list.longest_item);
    }
    longest
}
