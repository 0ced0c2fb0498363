//! One interface name in one direction: its attachment, its totals and its gaps, across its comings and goings.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use jiff::Timestamp;

use crate::kernel::Counters;
use crate::kernel::attach::Placement;
use crate::kernel::links::{Link, Links};
use crate::kernel::unseen::Unseen;
use crate::model::Hook;
use crate::model::status::{Condition, Gap, InterfaceStatus};

const HOLDS_XDP: &str = "freqmon holds the XDP hook, so no XDP filter can be loaded; to free it and lose no packet, \
                         set hook = \"tc\" in the --config file and reload. A --hook flag takes a restart";
const GAPS_KEPT: usize = 16;
const RETRY_AFTER: Duration = Duration::from_secs(5);

pub(super) struct Member {
    name: String,
    direction: Direction,
    /// None until the first look at the interfaces.
    condition: Option<Condition>,
    attached: Option<Attached>,
    failure: Option<Failure>,
    unseen: Option<Unseen>,
    total: Count,
    coverage: Coverage,
    gaps: VecDeque<Gap>,
    gap_count: u64,
}

struct Attached {
    index: u32,
    placement: Placement,
    /// Why it has stayed on this hook when a reload asked for another.
    refused_move: Option<String>,
    /// The interface's own counters, and `total`, at the moment of attaching.
    link_before: Count,
    total_before: Count,
}

struct Failure {
    index: u32,
    message: String,
    retry_at: Instant,
}

#[derive(Default)]
struct Coverage {
    counted: Count,
    link: Count,
}

impl Member {
    pub fn new(name: &str, direction: Direction) -> Self {
        Self {
            name: name.to_owned(),
            direction,
            condition: None,
            attached: None,
            failure: None,
            unseen: None,
            total: Count::default(),
            coverage: Coverage::default(),
            gaps: VecDeque::new(),
            gap_count: 0,
        }
    }

    pub fn index(&self) -> Option<u32> {
        self.attached.as_ref().map(|attached| attached.index)
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_ref().map(|failure| failure.message.as_str())
    }

    pub fn retry_at(&self) -> Option<Instant> {
        self.failure.as_ref().map(|failure| failure.retry_at)
    }

    /// Lets go of the interface, for the given reason.
    pub fn detach(&mut self, counters: &mut Counters, reason: Condition) {
        if let Some(attached) = self.attached.take() {
            counters.remove_member(attached.index);
            log::info!("{} {}: detached, as the interface is {}", self.name, self.direction, reason.name());
        }
        self.failure = None;
        self.enter(reason);
    }

    /// False if it is attached, or attaching to `link` failed a moment ago.
    pub fn needs_attaching(&self, link: &Link) -> bool {
        let is_waiting = |failure: &Failure| failure.index == link.index && Instant::now() < failure.retry_at;
        self.attached.is_none() && !self.failure.as_ref().is_some_and(is_waiting)
    }

    /// `link` has its counters as they were just after attaching.
    pub fn attached(&mut self, link: &Link, placement: Placement) {
        self.announce(&placement);
        let (link_before, total_before) = (self.own_count(link), self.total);
        self.attached =
            Some(Attached { index: link.index, placement, refused_move: None, link_before, total_before });
        (self.failure, self.coverage) = (None, Coverage::default());
        self.enter_attached(link);
    }

    pub fn failed(&mut self, counters: &mut Counters, index: u32, error: &anyhow::Error) {
        counters.remove_member(index);
        let message = format!("cannot attach to {} ({}): {error:#}", self.name, self.direction);
        self.attached = None;
        self.failure = Some(Failure { index, message, retry_at: Instant::now() + RETRY_AFTER });
        self.enter(Condition::Failed);
    }

    pub fn moved(&mut self, placement: Placement) {
        if self.attached.as_ref().is_some_and(|attached| attached.placement.hook != placement.hook) {
            self.announce(&placement);
        }
        if let Some(attached) = &mut self.attached {
            (attached.placement, attached.refused_move) = (placement, None);
        }
    }

    pub fn could_not_move(&mut self, error: &anyhow::Error) {
        let Some(attached) = &mut self.attached else { return };
        let message = format!("it stays on {} after the reload: {error:#}", attached.placement.hook);
        log::warn!("{} {}: {message}", self.name, self.direction);
        attached.refused_move = Some(message);
    }

    fn announce(&self, Placement { hook, reason, notes }: &Placement) {
        let Self { name, direction, .. } = self;
        let because = reason.as_ref().map(|reason| format!(", because {reason}")).unwrap_or_default();
        log::info!("{name} {direction}: counting on {hook}{because}");
        notes.iter().for_each(|note| log::warn!("{name} {direction}: {note}"));
    }

    /// Takes in the state of its interface.
    pub fn observe(&mut self, link: &Link, unseen: Option<Unseen>) {
        if self.attached.is_none() {
            return;
        }
        self.enter_attached(link);
        let unseen = unseen.filter(|_| self.direction == Direction::In);
        if let Some(new) = unseen.filter(|&it| it != Unseen::ForOthers && Some(it) != self.unseen) {
            log::warn!("{} {}: {}", self.name, self.direction, new.note());
        }
        self.unseen = unseen;
    }

    fn enter_attached(&mut self, link: &Link) {
        self.enter(if link.up { Condition::Counting } else { Condition::Down });
    }

    fn enter(&mut self, condition: Condition) {
        if self.condition.replace(condition) == Some(condition) {
            return;
        }
        let now = Timestamp::now();
        let open = self.gaps.back_mut().filter(|gap| gap.end.is_none());
        match (condition, open) {
            (Condition::Counting | Condition::Stacked, Some(gap)) => gap.end = Some(now),
            (Condition::Counting | Condition::Stacked, None) => {}
            // Deleting an interface first takes it down; the graver reason names the gap.
            (Condition::Down, Some(_)) => {}
            (reason, Some(gap)) => gap.reason = reason,
            (reason, None) => {
                self.gap_count += 1;
                self.gaps.push_back(Gap { start: now, end: None, reason });
                if self.gaps.len() > GAPS_KEPT {
                    self.gaps.pop_front();
                }
            }
        }
    }

    /// Adds an interval's count.
    pub fn add(&mut self, count: Count) {
        self.total += count;
    }

    /// `links` holds the interfaces' own counters at the end of the latest interval.
    pub fn compare(&mut self, links: &Links) {
        if let Some(attached) = &self.attached
            && let Some(link) = links.0.get(&attached.index)
        {
            let since = |now: Count, before: Count| Count {
                packets: now.packets.saturating_sub(before.packets),
                bytes: now.bytes.saturating_sub(before.bytes),
            };
            let link = since(self.own_count(link), attached.link_before);
            self.coverage = Coverage { counted: since(self.total, attached.total_before), link };
        }
    }

    fn own_count(&self, link: &Link) -> Count {
        if self.direction == Direction::In { link.received } else { link.sent }
    }

    fn notes(&self) -> Vec<String> {
        let Some(Attached { placement, refused_move, .. }) = &self.attached else { return Vec::new() };
        let unseen = self.unseen.filter(|&it| it != Unseen::ForOthers || self.total.packets == 0);
        let fixed = [(placement.hook != Hook::Tc).then_some(HOLDS_XDP), unseen.map(Unseen::note)];
        let particular = placement.notes.iter().chain(refused_move).cloned();
        particular.chain(fixed.into_iter().flatten().map(str::to_owned)).collect()
    }

    pub fn status(&self, pattern: Option<&str>) -> InterfaceStatus {
        let placement = self.attached.as_ref().map(|attached| &attached.placement);
        let Coverage { counted, link } = self.coverage;
        let ratio = |counted: u64, link: u64| (link > 0).then(|| counted as f64 / link as f64);
        InterfaceStatus {
            name: self.name.clone(),
            direction: self.direction,
            hook: placement.map(|placement| placement.hook),
            state: self.condition.unwrap_or(Condition::Missing),
            pattern: pattern.map(str::to_owned),
            reason: placement.and_then(|it| it.reason.as_deref()).or(self.failure()).map(str::to_owned),
            notes: self.notes(),
            total: self.total.into(),
            counted: counted.into(),
            link: link.into(),
            coverage: ratio(counted.packets, link.packets),
            byte_coverage: ratio(counted.bytes, link.bytes),
            gap_count: self.gap_count,
            gaps: self.gaps.iter().copied().collect(),
        }
    }
}
