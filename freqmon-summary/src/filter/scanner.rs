//! The words of an expression, and errors that point at one.

use std::fmt::Display;

use crate::Invalid;

/// How much of a long expression an error shows on each side of the word.
const CONTEXT: usize = 36;
const PAIRS: [&str; 8] = ["&&", "||", "<<", ">>", "<=", ">=", "==", "!="];

/// A word or a sign. It is empty at the end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub text: &'a str,
    at: usize,
}

impl Token<'_> {
    fn end(&self) -> usize {
        self.at + self.text.len()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Scanner<'a> {
    /// `text` has single spaces as its only white space.
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// The next token, where an address or a range of ports is one word.
    pub fn peek(&self) -> Token<'a> {
        self.scan(|first, c| c.is_alphanumeric() || ".:_\\".contains(c) || c == '-' && first != '-')
    }

    /// The next token in arithmetic, where only a name such as `tcp-syn` holds a sign.
    pub fn peek_operand(&self) -> Token<'a> {
        self.scan(|first, c| c.is_alphanumeric() || c == '-' && first.is_alphabetic())
    }

    fn scan(&self, is_in_word: impl Fn(char, char) -> bool) -> Token<'a> {
        let rest = self.text[self.at..].trim_start();
        let length = match rest.chars().next() {
            None => 0,
            Some(first) if is_in_word(first, first) => {
                rest.find(|c| !is_in_word(first, c)).unwrap_or(rest.len())
            }
            Some(_) if PAIRS.iter().any(|pair| rest.starts_with(pair)) => 2,
            Some(first) => first.len_utf8(),
        };
        Token { text: &rest[..length], at: self.text.len() - rest.len() }
    }

    pub fn pass(&mut self, token: Token<'a>) -> Token<'a> {
        self.at = token.end();
        token
    }

    pub fn take(&mut self) -> Token<'a> {
        self.pass(self.peek())
    }

    pub fn take_operand(&mut self) -> Token<'a> {
        self.pass(self.peek_operand())
    }

    /// Passes the next token if it is one of these.
    pub fn take_any(&mut self, texts: &[&str]) -> Option<Token<'a>> {
        texts.contains(&self.peek().text).then(|| self.take())
    }

    /// All from `first` to the last token taken.
    pub fn since(&self, first: Token<'a>) -> Token<'a> {
        Token { text: &self.text[first.at..self.at.max(first.at)], at: first.at }
    }

    pub fn close(&mut self, bracket: &str) -> Result<(), Invalid> {
        let token = self.take();
        if token.text == bracket { Ok(()) } else { Err(self.expected(token, bracket)) }
    }

    pub fn expected(&self, token: Token, what: impl Display) -> Invalid {
        match token.text {
            "" => self.error(token, format!("the expression ends where it needs {what}")),
            _ => self.blame(token, format!("stands where the expression needs {what}")),
        }
    }

    /// `problem` is the rest of a sentence that starts with the token.
    pub fn blame(&self, token: Token, problem: impl Display) -> Invalid {
        let word: String = token.text.chars().take(2 * CONTEXT).collect();
        self.error(token, format!("{word:?} {problem}"))
    }

    /// The message, then the expression with a mark under the token.
    pub fn error(&self, token: Token, message: impl Display) -> Invalid {
        let shown = |c: char| if c.is_ascii_graphic() || c == ' ' || c.is_alphanumeric() { c } else { '?' };
        let before: Vec<char> = self.text[..token.at].chars().map(shown).collect();
        let cut = before.len().saturating_sub(CONTEXT);
        let before: String = "...".chars().filter(|_| cut > 0).chain(before[cut..].iter().copied()).collect();
        let width = token.text.chars().count().clamp(1, 2 * CONTEXT);
        let mut rest = self.text[token.at..].chars().map(shown);
        let after: String = rest.by_ref().take(width + CONTEXT).collect();
        let (more, indent) = (rest.next().map_or("", |_| "..."), " ".repeat(before.chars().count()));
        Invalid(format!("{message}\n    {before}{after}{more}\n    {indent}{}", "^".repeat(width)))
    }
}

/// A number as C writes it: decimal, hexadecimal after `0x`, or octal after `0`.
pub(super) fn number(text: &str) -> Option<u32> {
    let (digits, radix) = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None => (text, if text.starts_with('0') { 8 } else { 10 }),
    };
    u32::from_str_radix(digits, radix).ok()
}
