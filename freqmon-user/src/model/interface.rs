//! What `--iface` names.

use std::fmt;
use std::str::FromStr;

use freqmon_summary::{Invalid, refuse};

/// An interface's name, or a pattern of names with `*`, `?` or `[...]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceName {
    text: String,
    pattern: Option<glob::Pattern>,
}

impl InterfaceName {
    pub fn is_pattern(&self) -> bool {
        self.pattern.is_some()
    }

    pub fn matches(&self, name: &str) -> bool {
        name == self.text || self.pattern.as_ref().is_some_and(|pattern| pattern.matches(name))
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for InterfaceName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.is_empty() || text.len() > 255 {
            refuse!("an interface's name or pattern takes 1 to 255 bytes, not {}", text.len());
        }
        match text.contains(['*', '?', '[']).then(|| glob::Pattern::new(text)).transpose() {
            Ok(pattern) => Ok(Self { text: text.to_owned(), pattern }),
            Err(error) => refuse!("{text:?} is not a pattern such as 'ppp*' or 'eth[01]': {}", error.msg),
        }
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.text)
    }
}
