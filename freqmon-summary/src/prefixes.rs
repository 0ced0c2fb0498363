//! The prefix lengths of `--prefixes`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::view::PrefixLengths;
use crate::{Invalid, KeySpec, refuse};

/// Longest first.
pub(crate) const LEVELS: [PrefixLengths; 3] =
    [PrefixLengths { v4: 24, v6: 64 }, PrefixLengths { v4: 16, v6: 48 }, PrefixLengths { v4: 8, v6: 32 }];

/// The address whose prefixes are looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum End {
    Src,
    Dst,
}

impl End {
    /// The keys that must be counted.
    pub fn keys(self) -> [KeySpec; LEVELS.len()] {
        LEVELS.map(|lengths| match self {
            End::Src => KeySpec { src: Some(lengths), ..KeySpec::default() },
            End::Dst => KeySpec { dst: Some(lengths), ..KeySpec::default() },
        })
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            End::Src => "src",
            End::Dst => "dst",
        })
    }
}

impl FromStr for End {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "src" => Ok(End::Src),
            "dst" => Ok(End::Dst),
            _ => refuse!("{text:?} has no prefixes: use src or dst"),
        }
    }
}
