//! One interface name in one direction: its attachment, its totals and its gaps, across its comings and goings.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use jiff::Timestamp;

use super::Settings;
use super::status::{Condition, Gap, InterfaceStatus};
use crate::kernel::Counters;
use crate::kernel::attach::{Attachment, attach};
use crate::kernel::links::{Link, Links};

const GAPS_KEPT: usize = 16;
const RETRY_AFTER: Duration = Duration::from_secs(5);

pub(super) struct Member {
    name: String,
    direction: Direction,
    /// None until the first look at the interfaces.
    condition: Option<Condition>,
    attached: Option<Attached>,
    failure: Option<Failure>,
    total: Count,
    coverage: Coverage,
    gaps: VecDeque<Gap>,
    gap_count: u64,
}

struct Attached {
    index: u32,
    attachment: Attachment,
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

    /// Attaches to `link` unless that is done, or failed a moment ago. `number` is its place in a pattern.
    pub fn follow(
        &mut self,
        counters: &mut Counters,
        link: &Link,
        number: Option<usize>,
        settings: &Settings,
    ) {
        let waiting =
            self.failure.as_ref().is_some_and(|it| it.index == link.index && Instant::now() < it.retry_at);
        if self.attached.is_none() && !waiting {
            self.attach(counters, link, number, settings);
        }
        self.enter(match (&self.attached, link.up) {
            (None, _) => Condition::Failed,
            (Some(_), true) => Condition::Counting,
            (Some(_), false) => Condition::Down,
        });
    }

    fn attach(&mut self, counters: &mut Counters, link: &Link, number: Option<usize>, settings: &Settings) {
        let Self { name, direction, .. } = self;
        let result = number
            .map_or(Ok(()), |number| counters.add_member(link.index, number))
            .and_then(|()| attach(counters, link, *direction, settings.hook, settings.owner));
        match result {
            Ok(attachment) => {
                let placement = &attachment.placement;
                let because =
                    placement.reason.as_ref().map(|reason| format!(", because {reason}")).unwrap_or_default();
                log::info!("{name} {direction}: counting on {}{because}", placement.hook);
                placement.notes.iter().for_each(|note| log::warn!("{name} {direction}: {note}"));
                let link_before =
                    self.own_count(&Links::read_one(link.index).unwrap_or_else(|| link.clone()));
                self.attached =
                    Some(Attached { index: link.index, attachment, link_before, total_before: self.total });
                (self.failure, self.coverage) = (None, Coverage::default());
            }
            Err(error) => {
                counters.remove_member(link.index);
                let message = format!("cannot attach to {name} ({direction}): {error:#}");
                let failure = Failure { index: link.index, message, retry_at: Instant::now() + RETRY_AFTER };
                self.failure = Some(failure);
            }
        }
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

    /// Adds an interval's count. `links` holds the interfaces' own counters at the end of that interval.
    pub fn add(&mut self, count: Count, links: Option<&Links>) {
        self.total += count;
        if let Some(attached) = &self.attached
            && let Some(link) = links.and_then(|links| links.0.get(&attached.index))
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

    pub fn status(&self, pattern: Option<&str>) -> InterfaceStatus {
        let placement = self.attached.as_ref().map(|attached| &attached.attachment.placement);
        let Coverage { counted, link } = self.coverage;
        let ratio = |counted: u64, link: u64| (link > 0).then(|| counted as f64 / link as f64);
        InterfaceStatus {
            name: self.name.clone(),
            direction: self.direction,
            hook: placement.map(|placement| placement.hook),
            state: self.condition.unwrap_or(Condition::Missing),
            pattern: pattern.map(str::to_owned),
            reason: placement.and_then(|it| it.reason.as_deref()).or(self.failure()).map(str::to_owned),
            notes: placement.map(|placement| placement.notes.clone()).unwrap_or_default(),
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
