//! What a rule does with its events.

use std::fmt;
use std::time::Duration;

use freqmon_summary::{Invalid, refuse};
use ureq::http::Uri;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Action {
    pub target: Target,
    /// For each attempt.
    pub timeout: Duration,
    pub retries: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Webhook(Uri),
    Program { path: String, arguments: Vec<String> },
}

impl Target {
    pub fn webhook(text: &str) -> Result<Self, Invalid> {
        match text.parse::<Uri>() {
            Ok(url)
                if matches!(url.scheme_str(), Some("http" | "https"))
                    && url.host().is_some_and(|it| !it.is_empty()) =>
            {
                Ok(Target::Webhook(url))
            }
            _ => refuse!("this is not a URL such as \"https://alerts.example.net/freqmon\""),
        }
    }

    pub fn program(mut words: Vec<String>) -> Result<Self, Invalid> {
        if !words.first().is_some_and(|path| path.starts_with('/')) {
            refuse!("start with the program's full path, as in [\"/usr/local/bin/page\", \"--urgent\"]");
        }
        Ok(Target::Program { path: words.remove(0), arguments: words })
    }
}

/// Leaves out paths of URLs and arguments of programs, which often hold secrets.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Target::Webhook(url) => {
                let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
                write!(f, "webhook {}{port}", url.host().unwrap_or_default())
            }
            Target::Program { path, .. } => write!(f, "program {path}"),
        }
    }
}
