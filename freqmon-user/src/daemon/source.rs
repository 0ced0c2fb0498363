//! A source: one `--iface`, with its counters per direction and the interfaces that feed them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_common::Count;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::{Sample, SampleSettings};
use freqmon_summary::{Counting, Invalid, Layout, Slot, Span};

use super::State;
use super::member::Member;
use super::rule_views::Harvested;
use crate::kernel::Counters;
use crate::kernel::links::{Details, Inventory, Link};
use crate::kernel::unseen::Unseen;
use crate::model::status::{Condition, Flips, InterfaceStatus};
use crate::model::{InterfaceName, Reading, Settings};

/// Containers come and go under ever new names, so a pattern cannot remember them all.
const FORGET_MISSING_AFTER: Duration = Duration::from_secs(3600);

impl InterfaceName {
    /// A pattern goes by an interface's main name alone, or `en*` would take in whatever udev has given an altname.
    pub(crate) fn matches_link(&self, link: &Link, details: &BTreeMap<u32, Details>) -> bool {
        self.matches(&link.name)
            || !self.is_pattern()
                && details
                    .get(&link.index)
                    .is_some_and(|it| it.altnames.iter().any(|name| name == self.as_str()))
    }

    pub(crate) fn links_among<'a>(&self, all: &'a Inventory) -> impl Iterator<Item = &'a Link> {
        all.links.0.values().filter(|link| self.matches_link(link, &all.details))
    }

    pub(crate) fn layout(
        &self,
        counting: &Counting,
        samples: Option<SampleSettings>,
    ) -> Result<Layout, Invalid> {
        let layout = if self.is_pattern() { counting.layout_with_members() } else { counting.layout() }?;
        // A forwarded packet is offered to two samples, which must draw independently.
        Ok(layout.with_samples(samples.map(|samples| SampleSettings { seed: rand::random(), ..samples })))
    }
}

impl Settings {
    /// Says so if `--iface` has two names of one interface.
    pub(crate) fn repeated_interface(&self, all: &Inventory) -> Option<String> {
        let mut names = BTreeMap::new();
        self.interfaces.iter().filter(|name| !name.is_pattern()).find_map(|name| {
            let other =
                names.insert(name.links_among(all).next()?.index, name).filter(|&other| other != name)?;
            Some(format!("{other} and {name} are names of one interface: give only one of them"))
        })
    }
}

/// What both the flips and the follower work on. Nobody waits for the network's configuration while holding it.
pub(super) struct Shared {
    pub sources: Vec<Source>,
    pub flips: Flips,
}

/// Names a member.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub source: usize,
    pub name: String,
    pub is_outgoing: bool,
}

impl Place {
    pub fn direction(&self) -> Direction {
        if self.is_outgoing { Direction::Out } else { Direction::In }
    }
}

impl Shared {
    /// A place is good from [`Source::admit`] until its interface has been released.
    pub fn at(&mut self, place: &Place) -> (&mut Member, &mut Counters) {
        let source = &mut self.sources[place.source];
        let direction_index = if place.is_outgoing { source.counters.len() - 1 } else { 0 };
        let entry = source.matched.get_mut(&place.name).expect("a place names a matched interface");
        (&mut entry.members[direction_index], &mut source.counters[direction_index])
    }

    /// Gives a pattern's member its own total, or tells a shared program whose interface this is.
    pub fn add_member(&mut self, place: &Place, index: u32) -> Result<()> {
        let source = &self.sources[place.source];
        let (is_pattern, number) = (source.name.is_pattern(), source.matched[&place.name].number);
        let counters = self.at(place).1;
        if is_pattern || counters.shares_its_program() { counters.add_member(index, number) } else { Ok(()) }
    }

    pub fn counters(&mut self) -> impl Iterator<Item = &mut Counters> {
        self.sources.iter_mut().flat_map(|source| &mut source.counters)
    }

    pub fn publish(&self, state: &State, readings: &[Reading], samples: Vec<Sample>) {
        let counters = || self.sources.iter().flat_map(|source| &source.counters);
        state.publish_banks(
            counters().map(Counters::kernel_bytes).sum(),
            counters().map(Counters::mapped_bytes).sum(),
            counters().map(|counters| counters.layout().plan.cpus).min().unwrap_or(0),
        );
        state.publish(readings, samples, self.flips, self.sources.iter().flat_map(Source::status).collect());
    }
}

pub(super) struct Source {
    pub name: InterfaceName,
    /// For each counted direction, as is every list of members here.
    pub counters: Vec<Counters>,
    matched: BTreeMap<String, Matched>,
    free_numbers: BTreeSet<usize>,
    /// An interface was left out, because the pattern has [`MAX_MEMBERS`].
    pub full: bool,
}

/// An interface name that the source has matched.
struct Matched {
    /// Its place among the totals in a bank.
    number: usize,
    members: Vec<Member>,
    missing_since: Option<Instant>,
}

/// The interfaces that a source should count now, by name; none for one that is stacked on another of them.
pub(super) type Wanted<'a> = BTreeMap<&'a str, Option<&'a Link>>;

impl Source {
    pub fn new(name: InterfaceName, counters: Vec<Counters>, settings: &Settings) -> Self {
        let mut source =
            Self { name, counters, matched: BTreeMap::new(), free_numbers: BTreeSet::new(), full: false };
        if !source.name.is_pattern() {
            source.add_name(&source.name.to_string(), settings);
        }
        source
    }

    /// The counters of a direction that is counted.
    pub fn counters_of(&mut self, direction: Direction) -> &mut Counters {
        let direction_index = if direction == Direction::Out { self.counters.len() - 1 } else { 0 };
        &mut self.counters[direction_index]
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.matched.values().flat_map(|entry| &entry.members)
    }

    pub fn members_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.matched.values_mut().flat_map(|entry| &mut entry.members)
    }

    pub fn member_names(&self) -> Vec<String> {
        self.matched.keys().cloned().collect()
    }

    /// Records the detachment from whatever is not wanted, or was `deleted`.
    pub fn release(&mut self, wanted: &Wanted, deleted: &[u32]) {
        for (name, entry) in &mut self.matched {
            let link = wanted.get(name.as_str());
            entry.missing_since =
                if link.is_some() { None } else { entry.missing_since.or(Some(Instant::now())) };
            for (member, counters) in entry.members.iter_mut().zip(&mut self.counters) {
                let is_replaced =
                    |link: &Link| member.index().is_some_and(|it| it != link.index || deleted.contains(&it));
                match link {
                    Some(Some(link)) if !is_replaced(link) => {}
                    Some(None) => member.detach(counters, Condition::Stacked),
                    _ => member.detach(counters, Condition::Missing),
                }
            }
        }
        if self.name.is_pattern() {
            let forgotten = |_: &String, entry: &mut Matched| {
                entry.missing_since.is_some_and(|it| it.elapsed() > FORGET_MISSING_AFTER)
            };
            self.free_numbers.extend(self.matched.extract_if(.., forgotten).map(|(_, entry)| entry.number));
        }
    }

    /// Adds what is wanted, and returns what is to be attached. `source` is this one's number.
    pub fn admit<'a>(
        &mut self,
        source: usize,
        wanted: &Wanted<'a>,
        settings: &Settings,
    ) -> Vec<(Place, &'a Link)> {
        let mut unattached = Vec::new();
        self.full = false;
        for (&name, &link) in wanted {
            self.add_name(name, settings);
            let Some(entry) = self.matched.get_mut(name) else { continue };
            let directions = entry.members.iter_mut().zip(&mut self.counters).zip(settings.direction.each());
            for ((member, counters), &direction) in directions {
                match link {
                    None => member.detach(counters, Condition::Stacked),
                    Some(link) if member.needs_attaching(link) => {
                        let is_outgoing = direction == Direction::Out;
                        unattached.push((Place { source, name: name.to_owned(), is_outgoing }, link));
                    }
                    Some(_) => {}
                }
            }
        }
        unattached
    }

    /// Tells each member the state of its interface.
    pub fn observe(&mut self, wanted: &Wanted, unseen: &BTreeMap<u32, Unseen>) {
        for (name, entry) in &mut self.matched {
            let Some(Some(link)) = wanted.get(name.as_str()) else { continue };
            entry
                .members
                .iter_mut()
                .for_each(|member| member.observe(link, unseen.get(&link.index).copied()));
        }
    }

    fn add_name(&mut self, name: &str, settings: &Settings) {
        if self.matched.contains_key(name) {
            return;
        }
        let number = self.free_numbers.pop_first().unwrap_or(self.matched.len());
        if number >= MAX_MEMBERS as usize {
            self.full = true;
            return;
        }
        let members =
            settings.direction.each().iter().map(|&direction| Member::new(name, direction)).collect();
        self.matched.insert(name.to_owned(), Matched { number, members, missing_since: None });
    }

    /// Reads the banks after a flip. Returns a reading per direction, with its rule views, and adds to `faults` and `samples`.
    pub fn harvest(
        &mut self,
        span: Span,
        settings: &Settings,
        faults: &mut u64,
        samples: &mut Vec<Sample>,
    ) -> Vec<(Reading, Harvested)> {
        let is_pattern = self.name.is_pattern();
        let numbers = if is_pattern { self.matched.len() + self.free_numbers.len() } else { 0 };
        let directions = self.counters.iter_mut().zip(settings.direction.each()).enumerate();
        directions
            .map(|(direction_index, (counters, &direction))| {
                let mut counts = vec![Count::default(); numbers];
                samples.extend(counters.sample());
                let (harvest, rule_views) = counters.harvest_apart(&mut counts);
                *faults += harvest.faults;
                let whole = harvest.summaries[0].totals.total();
                for entry in self.matched.values_mut() {
                    entry.members[direction_index].add(if is_pattern { counts[entry.number] } else { whole });
                }
                let index = self.matched.values().find_map(|entry| entry.members[direction_index].index());
                let reading = Reading {
                    source: self.name.to_string(),
                    index: index.filter(|_| !is_pattern),
                    direction,
                    attached: index.is_some(),
                    slot: Slot { span, summaries: harvest.summaries },
                    evidence: harvest.evidence,
                };
                (reading, rule_views)
            })
            .collect()
    }

    pub fn status(&self) -> impl Iterator<Item = InterfaceStatus> {
        self.members().map(|member| member.status(self.name.is_pattern().then_some(self.name.as_str())))
    }
}
