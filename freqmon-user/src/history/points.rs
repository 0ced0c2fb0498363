//! What a stored part is about, and which parts a question adds so that a packet counts once.

use std::collections::BTreeSet;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::Place;
use freqmon_summary::stored::{Timeline, kept_as};
use freqmon_summary::{Invalid, KeySpec, Metric, View};
use serde::{Deserialize, Serialize};

use crate::model::{InterfaceName, Scope, SourceFacts};

/// An `--iface`, and how it lay on the others while it was counted. Bridges come and go, so a question about the
/// past cannot go by today's.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StoredInterface {
    pub name: String,
    pub stacking: Stacking,
}

/// [`SourceFacts`], without what changes whenever a pattern gains a member.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stacking {
    /// For each kind of member, the watched names under it.
    on: BTreeSet<BTreeSet<String>>,
    /// Whether some members are tunnels, and whether some are not.
    tunnels: bool,
    others: bool,
}

impl Stacking {
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("sets of names are JSON")
    }
}

impl StoredInterface {
    pub(super) fn now(name: &str, all: &[SourceFacts]) -> Self {
        let stacking = all.iter().find(|facts| facts.name == name).map(|facts| Stacking {
            on: (facts.stacked_on.iter())
                .map(|under| under.iter().map(|&number| all[number].name.clone()).collect())
                .collect(),
            tunnels: !facts.tunnels.is_empty(),
            others: facts.tunnels.len() < facts.stacked_on.len(),
        });
        Self { name: name.to_owned(), stacking: stacking.unwrap_or_default() }
    }

    fn facts(&self, all: &[&StoredInterface]) -> SourceFacts {
        let Self { name, stacking: Stacking { on, tunnels, others } } = self;
        let numbers =
            |under: &BTreeSet<String>| (0..all.len()).filter(|&it| under.contains(&all[it].name)).collect();
        let members = on.len().max(usize::from(*tunnels) + usize::from(*others));
        SourceFacts {
            name: name.clone(),
            is_pattern: name.parse().is_ok_and(|name: InterfaceName| name.is_pattern()),
            members: vec![name.clone()],
            stacked_on: on.iter().cycle().take(members).map(numbers).collect(),
            tunnels: tunnels.then(|| name.clone()).into_iter().collect(),
        }
    }
}

/// Where packets were counted, in the words of RFC 7011: one interface in one direction.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObservationPoint {
    pub source: StoredInterface,
    pub direction: Direction,
}

impl ObservationPoint {
    /// From its stored columns.
    pub fn parse(name: String, stacking: &str, direction: &str) -> Result<Self> {
        Ok(Self {
            source: StoredInterface { name, stacking: serde_json::from_str(stacking)? },
            direction: direction.parse()?,
        })
    }

    pub fn is_asked(&self, asked: &[InterfaceName]) -> bool {
        asked.is_empty() || asked.iter().any(|name| name.matches(&self.source.name))
    }
}

/// The parts of one observation point and view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Series {
    pub point: ObservationPoint,
    /// None for the link's totals and for samples, whose summaries have no rows.
    pub view: Option<View>,
    pub has_samples: bool,
}

impl Series {
    pub(super) const LINK: View = View { key: KeySpec::ACCOUNT, metric: Metric::Bytes };

    pub(super) fn summary_view(&self) -> View {
        self.view.unwrap_or(Self::LINK)
    }

    /// Exact counts are small, and bills are made from them, so they also keep five-minute values.
    pub(super) fn is_exact(&self) -> bool {
        self.summary_view().key.is_account() && !self.has_samples
    }
}

/// Each of the `stored` views once. Accounts are stored by bytes, and serve both metrics.
pub(crate) fn stored_views(stored: impl IntoIterator<Item = View>) -> Vec<View> {
    let mut views = Vec::new();
    for view in stored.into_iter().map(kept_as) {
        let by_packets = view.key.is_account().then_some(View { metric: Metric::Packets, ..view });
        if !views.contains(&view) {
            views.extend([view].into_iter().chain(by_packets));
        }
    }
    views
}

/// The observation points that one question adds, by the rules of a live one.
pub(crate) struct Choice {
    pub scope: Scope,
    pub sources: Vec<StoredInterface>,
}

impl Choice {
    pub fn new(
        points: &[&ObservationPoint],
        asked: &[InterfaceName],
        direction: Option<Direction>,
    ) -> Result<Self, Invalid> {
        let directions = points.iter().filter(|point| point.is_asked(asked)).map(|point| point.direction);
        let counted = directions.reduce(|one, other| if one == other { one } else { Direction::Both });
        let asked = if points.is_empty() { &[] } else { asked };
        let choose = |sources: &[&StoredInterface], direction| {
            let facts: Vec<SourceFacts> = sources.iter().map(|source| source.facts(sources)).collect();
            Scope::choose(&facts, counted.unwrap_or(Direction::Both), asked, direction)
        };
        let sources = Vec::from_iter(points.iter().map(|point| &point.source).collect::<BTreeSet<_>>());
        // An interface whose stacking changed is still one, and the usual direction goes by their number.
        let mut by_name = sources.clone();
        by_name.dedup_by(|later, earlier| later.name == earlier.name);
        let scope = choose(&sources, Some(choose(&by_name, direction)?.direction))?;
        Ok(Self { sources: scope.sources.iter().map(|&number| sources[number].clone()).collect(), scope })
    }

    pub fn has(&self, point: &ObservationPoint) -> bool {
        self.scope.direction.each().contains(&point.direction) && self.sources.contains(&point.source)
    }

    /// Enters every chosen observation point, so that one with no parts shows as a gap.
    pub fn open_points(&self, timeline: &mut Timeline, prefix: &str) {
        for source in &self.sources {
            for &direction in self.scope.direction.each() {
                timeline.at(&format!("{prefix}{}", source.name), direction);
            }
        }
    }

    pub fn place(&self) -> Place {
        let mut place = self.scope.place();
        [&mut place.interfaces, &mut place.left_out, &mut place.warnings].into_iter().for_each(Vec::dedup);
        place
    }
}
