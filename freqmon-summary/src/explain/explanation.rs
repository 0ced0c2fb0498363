//! An explanation as data: the JSON document of `freqmon explain`.

use serde::{Deserialize, Serialize};

use super::rule::{Prefix, Rule};
use crate::answer::{Amount, Bounds, Covered};

/// The name of the vector that gathers a flood's small parts.
pub(super) const LEFTOVERS: &str = "backscatter and strays";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    pub schema: u32,
    /// The rise, or all that was asked about if nothing rose.
    pub window: Covered,
    /// The earlier span that it was compared with.
    pub baseline: Option<Covered>,
    /// Of each pair of bounds.
    pub confidence: f64,
    /// All IP traffic in the window, to any address.
    pub total: Amount,
    /// Largest first.
    pub vectors: Vec<Vector>,
    /// All floods together. Absent if there is none.
    pub filter: Option<Filter>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// One kind of traffic to one target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Vector {
    pub name: String,
    pub flood: bool,
    /// Why it is a flood, or is not.
    pub reason: String,
    pub target: Prefix,
    /// The target's label. It is the user's text: escape it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    #[serde(flatten)]
    pub filter: Filter,
    pub sources: Sources,
    /// Empty if the sources look forged.
    pub top_sources: Vec<TopSource>,
}

/// A filter, with what it takes and what it costs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Filter {
    /// A tcpdump expression.
    #[serde(rename = "match")]
    pub expression: String,
    /// What it matches in the window.
    pub packets: Bounds,
    pub bytes: Bounds,
    /// All packets to the target in the window.
    pub target_packets: Bounds,
    /// What it matches in the baseline. Without one, this is unknown.
    pub baseline_packets: Bounds,
    /// All packets to the target in the baseline.
    pub baseline_target_packets: Bounds,
    /// What it matches there as FlowSpec, which has no TTL. Absent unless it tests the TTL.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline_packets_without_ttl: Option<Bounds>,
    /// Whether it spares 99% of the target's own traffic. Unknown if none of that was seen, and never true
    /// without a baseline.
    pub separates: Option<bool>,
    /// A packet matches if it fits any of these.
    pub rules: Vec<Rule>,
}

/// How many addresses sent a vector.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sources {
    #[serde(flatten)]
    pub count: Bounds,
    /// Whether they look forged.
    pub forged: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TopSource {
    pub network: Prefix,
    /// The user's text: escape it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Of the vector's packets in the sample, from 0 to 1.
    pub share: f64,
}

impl Explanation {
    pub fn floods(&self) -> impl Iterator<Item = &Vector> {
        self.vectors.iter().filter(|vector| vector.flood)
    }

    /// `NTP reflection and SYN flood to 198.51.100.7`, or `no flood`.
    pub fn headline(&self) -> String {
        let (mut names, mut targets) = (Vec::new(), Vec::new());
        for vector in self.floods().filter(|vector| vector.name != LEFTOVERS) {
            for (list, item) in [(&mut names, vector.name.clone()), (&mut targets, vector.target.short())] {
                if !list.contains(&item) {
                    list.push(item);
                }
            }
        }
        if names.is_empty() { "no flood".into() } else { format!("{} to {}", and(&names), and(&targets)) }
    }
}

/// `a, b and c`.
pub(super) fn and(items: &[String]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}
