//! What a client asks of a daemon or of stored summaries, and the drill-down that would answer the same.

use std::time::Duration;

use freqmon_summary::answer::Direction;
use freqmon_summary::filter::PacketFilter;
use freqmon_summary::{Metric, Query, Window};
use jiff::Timestamp;

use super::InterfaceName;

/// How long a drill-down counts without `--for`.
pub(crate) const USUAL_DRILL: Duration = Duration::from_secs(5);

/// A query, with the traffic that it is about.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    /// Empty for all.
    pub interfaces: Vec<InterfaceName>,
    pub direction: Option<Direction>,
    pub window: Window,
    pub query: Query,
    /// Any of these three asks the history, and not the window.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub peak: bool,
    /// Asks for the whole summary beside the answer.
    pub summary: bool,
}

impl Request {
    pub fn is_stored(&self) -> bool {
        self.from.is_some() || self.to.is_some() || self.peak
    }

    /// The `freqmon top` that counts this by itself, as a shell reads it.
    pub(crate) fn drill_command(&self, filter: &PacketFilter) -> String {
        let query = &self.query;
        let mut flags: Vec<(&str, String)> = Vec::new();
        flags.extend(self.interfaces.iter().map(|it| ("iface", it.to_string())));
        flags.extend(self.direction.map(|it| ("direction", it.to_string())));
        flags.extend(filter.only().iter().map(ToString::to_string).map(
            |it| match it.strip_prefix("match=") {
                Some(expression) if filter.only().iter().filter(|it| it.field() == "match").count() == 1 => {
                    ("match", expression.into())
                }
                _ => ("only", it),
            },
        ));
        flags.extend(filter.except().iter().map(|it| ("except", it.to_string())));
        flags.extend(query.by.as_ref().map(|it| ("by", it.to_string())));
        flags.extend(query.prefixes.map(|it| ("prefixes", it.to_string())));
        flags.extend(query.metric.filter(|&it| it != Metric::Bytes).map(|it| ("metric", it.to_string())));
        flags.extend(query.over.map(|it| ("over", it.to_string())));
        flags.push(("for", humantime::format_duration(USUAL_DRILL).to_string()));
        flags
            .iter()
            .fold("freqmon top".into(), |line, (name, value)| format!("{line} --{name} {}", quoted(value)))
    }
}

fn quoted(word: &str) -> String {
    match word.chars().all(|c| c.is_ascii_alphanumeric() || "+-./:=_%@,".contains(c)) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
