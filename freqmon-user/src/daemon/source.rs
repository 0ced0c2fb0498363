//! A source: one `--iface`, with its counters per direction and the interfaces that feed them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_common::Count;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::{Invalid, Slot, Span, refuse};

use super::member::Member;
use super::status::{Condition, InterfaceStatus};
use super::{Reading, Settings};
use crate::kernel::Counters;
use crate::kernel::links::{Link, Links};

/// Containers come and go under ever new names, so a pattern cannot remember them all.
const FORGET_MISSING_AFTER: Duration = Duration::from_secs(3600);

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

pub(super) struct Source {
    pub name: InterfaceName,
    /// For each counted direction, as is every list of members here.
    pub counters: Vec<Counters>,
    seats: BTreeMap<String, Seat>,
    free_numbers: BTreeSet<usize>,
    /// Some interface found every seat taken.
    pub full: bool,
}

/// An interface name that the source has matched.
struct Seat {
    /// Its place among the totals in a bank.
    number: usize,
    members: Vec<Member>,
    missing_since: Option<Instant>,
}

/// The interfaces that a source should count now, by name; none for one that is stacked on another of them.
pub(super) type Wanted<'a> = BTreeMap<&'a str, Option<&'a Link>>;

impl Source {
    pub fn new(name: InterfaceName, settings: &Settings) -> Result<Self> {
        let counting = &settings.counting;
        let layout = if name.is_pattern() { counting.layout_with_members()? } else { counting.layout()? };
        let counters =
            settings.direction.each().iter().map(|_| Counters::new(layout.clone())).collect::<Result<_>>()?;
        let mut source =
            Self { name, counters, seats: BTreeMap::new(), free_numbers: BTreeSet::new(), full: false };
        if !source.name.is_pattern() {
            source.seat(&source.name.to_string(), settings);
        }
        Ok(source)
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.seats.values().flat_map(|seat| &seat.members)
    }

    pub fn member_names(&self) -> Vec<String> {
        self.seats.keys().cloned().collect()
    }

    /// Detaches from whatever is not wanted, or was `deleted`.
    pub fn release(&mut self, wanted: &Wanted, deleted: &[u32]) {
        for (name, seat) in &mut self.seats {
            let link = wanted.get(name.as_str());
            seat.missing_since =
                if link.is_some() { None } else { seat.missing_since.or(Some(Instant::now())) };
            for (member, counters) in seat.members.iter_mut().zip(&mut self.counters) {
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
            let forgotten = |_: &String, seat: &mut Seat| {
                seat.missing_since.is_some_and(|it| it.elapsed() > FORGET_MISSING_AFTER)
            };
            self.free_numbers.extend(self.seats.extract_if(.., forgotten).map(|(_, seat)| seat.number));
        }
    }

    /// Attaches to what is wanted. It returns false if it had to stop at `deadline`.
    pub fn acquire(&mut self, wanted: &Wanted, settings: &Settings, deadline: Option<Instant>) -> bool {
        let mut attached_any = false;
        self.full = false;
        for (&name, link) in wanted {
            self.seat(name, settings);
            let Some(seat) = self.seats.get_mut(name) else { continue };
            for (member, counters) in seat.members.iter_mut().zip(&mut self.counters) {
                let Some(link) = link else {
                    member.detach(counters, Condition::Stacked);
                    continue;
                };
                if member.index().is_none() {
                    if attached_any && deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                        return false;
                    }
                    attached_any = true;
                }
                member.follow(counters, link, self.name.is_pattern().then_some(seat.number), settings);
            }
        }
        true
    }

    fn seat(&mut self, name: &str, settings: &Settings) {
        if self.seats.contains_key(name) {
            return;
        }
        let number = self.free_numbers.pop_first().unwrap_or(self.seats.len());
        if number >= MAX_MEMBERS as usize {
            self.full = true;
            return;
        }
        let members =
            settings.direction.each().iter().map(|&direction| Member::new(name, direction)).collect();
        self.seats.insert(name.to_owned(), Seat { number, members, missing_since: None });
    }

    /// Reads the banks after a flip. Returns a reading per direction, and adds to `faults`.
    pub fn harvest(
        &mut self,
        span: Span,
        links: Option<&Links>,
        settings: &Settings,
        faults: &mut u64,
    ) -> Vec<Reading> {
        let is_pattern = self.name.is_pattern();
        let numbers = if is_pattern { self.seats.len() + self.free_numbers.len() } else { 0 };
        let lanes = self.counters.iter_mut().zip(settings.direction.each()).enumerate();
        lanes
            .map(|(lane, (counters, &direction))| {
                let mut counts = vec![Count::default(); numbers];
                let harvest = counters.harvest(&mut counts);
                *faults += harvest.faults;
                let whole = harvest.summaries[0].totals.total();
                for seat in self.seats.values_mut() {
                    seat.members[lane].add(if is_pattern { counts[seat.number] } else { whole }, links);
                }
                let index = self.seats.values().find_map(|seat| seat.members[lane].index());
                Reading {
                    source: self.name.to_string(),
                    index: index.filter(|_| !is_pattern),
                    direction,
                    attached: index.is_some(),
                    slot: Slot { span, summaries: harvest.summaries },
                    evidence: harvest.evidence,
                }
            })
            .collect()
    }

    pub fn status(&self) -> impl Iterator<Item = InterfaceStatus> {
        self.members().map(|member| member.status(self.name.is_pattern().then_some(self.name.as_str())))
    }
}
