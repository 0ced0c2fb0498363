//! Rules in the languages of tcpdump, nftables, BIRD and ExaBGP.

mod flowspec;
mod nft;
mod tcpdump;

use std::str::FromStr;

use super::explanation::{Explanation, Filter};
use super::row::TCP_FLAGS;
use crate::answer::Bounds;
use crate::{Invalid, refuse};
pub(super) use tcpdump::expression as tcpdump;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Syntax {
    Tcpdump,
    Nft,
    Bird,
    Exabgp,
}

impl Syntax {
    /// The filter for all floods. With none, it is empty.
    pub fn render(self, explanation: &Explanation) -> String {
        let Some(filter) = &explanation.filter else { return String::new() };
        let body = match self {
            Self::Tcpdump => return format!("{}\n", filter.expression),
            Self::Nft => nft::ruleset(explanation),
            Self::Bird => flowspec::bird(&filter.rules),
            Self::Exabgp => flowspec::exabgp(&filter.rules),
        };
        let notes = [explanation.headline()].into_iter().chain(price(filter, self != Self::Nft));
        notes.map(|note| format!("# {note}\n")).collect::<String>() + &body
    }

    /// What a user must be told beside the text.
    pub fn warning(self, explanation: &Explanation) -> Option<String> {
        let filter = explanation.filter.as_ref().filter(|it| it.baseline_packets_without_ttl.is_some())?;
        matches!(self, Self::Bird | Self::Exabgp).then(|| price(filter, true).join(" "))
    }
}

impl FromStr for Syntax {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Ok(match text {
            "tcpdump" => Self::Tcpdump,
            "nft" => Self::Nft,
            "bird" => Self::Bird,
            "exabgp" => Self::Exabgp,
            _ => refuse!("unknown filter format {text:?}: use tcpdump, nft, bird or exabgp"),
        })
    }
}

fn price(filter: &Filter, is_flowspec: bool) -> Vec<String> {
    let wider = filter.baseline_packets_without_ttl.filter(|_| is_flowspec);
    let Bounds { estimate, upper, .. } = wider.unwrap_or(filter.baseline_packets);
    let price = match (estimate, upper, filter.baseline_target_packets.estimate) {
        (Some(hit), Some(most), Some(all)) => {
            format!(
                "Of the target's {all} packets before the flood, this would have dropped {hit} (at most {most})."
            )
        }
        _ => "There is no traffic from before the flood to try this on.".into(),
    };
    let ttl = wider.map(|_| "FlowSpec cannot test the TTL, so this is wider than the other formats.".into());
    ttl.into_iter().chain([price]).collect()
}

/// Each TCP flag's name in lower case, and whether it is set.
fn flags(value: u16) -> impl Iterator<Item = (String, bool)> {
    TCP_FLAGS.into_iter().zip(0..).map(move |(name, bit)| (name.to_lowercase(), value >> bit & 1 == 1))
}
