//! The routers, interfaces and direction that a question adds, and what they have sent.

use std::collections::BTreeMap;

use freqmon_summary::View;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::Place;
use freqmon_summary::stored::kept_as;

use super::catalog::{Routers, SentView};
use super::sql::{any_of, quoted};
use crate::history::points::StoredInterface;
use crate::model::location::{Location, Split};

pub(super) struct Chosen<'a> {
    pub sent: &'a [SentView],
    pub routers: Routers<'a>,
    pub direction: Direction,
}

impl Chosen<'_> {
    /// Each with its part of `all`.
    pub fn locations(&self, split: Split, all: &Place) -> BTreeMap<Location, Place> {
        let mut places: BTreeMap<Location, Place> = BTreeMap::new();
        for (router, choice) in &self.routers {
            for source in &choice.sources {
                let place =
                    places.entry(Location::new(split, router, &source.name)).or_insert_with(|| Place {
                        direction: all.direction,
                        left_out: all.left_out.clone(),
                        warnings: all.warnings.clone(),
                        ..Place::default()
                    });
                place.routers.push(router.to_string());
                place.interfaces.push(source.name.clone());
            }
        }
        places
    }

    /// The most that any router has for it.
    pub fn counters(&self, view: View) -> u32 {
        self.sent.iter().filter(|it| it.view == kept_as(view)).map(|it| it.counters).max().unwrap_or(1)
    }

    /// As SQL, with this direction.
    pub fn condition(&self, direction: Direction) -> String {
        let mut by_source: BTreeMap<&StoredInterface, Vec<String>> = BTreeMap::new();
        for (router, choice) in &self.routers {
            choice
                .sources
                .iter()
                .for_each(|source| by_source.entry(source).or_default().push(quoted(router)));
        }
        let sources = by_source.iter().map(|(source, routers)| {
            let (name, stacking) = (quoted(&source.name), quoted(&source.stacking.to_json()));
            format!("interface = {name} AND stacking = {stacking} AND router IN ({})", routers.join(", "))
        });
        let directions = direction.each().iter().map(|direction| format!("direction = '{direction}'"));
        let sources = if by_source.is_empty() { "router = ''".into() } else { any_of(sources) };
        format!("{} AND {sources}", any_of(directions))
    }
}
