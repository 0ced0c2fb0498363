//! Jumping windows: the last 60 intervals, the last 60 minutes, and everything since the start.

mod accounts;
mod columns;
mod part;
mod ring;
mod samples;
mod shares;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::query::parse_latest;
use crate::summary::Row;
use crate::{Algorithm, Counting, Invalid, Summary, merge};
pub use part::Part;
use ring::Ring;
pub use samples::{PackedSample, SampleWindows};

#[doc(hidden)]
pub use crate::compat::windows::*;

const RING_LENGTH: usize = 60;
const MINUTE: Duration = Duration::from_secs(60);

/// What one interface and direction carried during a span.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    pub span: Span,
    /// One for each counted view, in their order.
    pub summaries: Vec<Summary>,
}

impl Slot {
    /// Merges in the slot that follows this one.
    pub fn absorb(&mut self, later: &Slot) {
        self.span = self.span.then(later.span);
        for (sum, part) in self.summaries.iter_mut().zip(&later.summaries) {
            if part.rows.is_empty() && part.unlisted == 0 {
                sum.totals += part.totals;
            } else {
                *sum = merge(sum.view, sum.counters, [&*sum, part]);
            }
        }
    }
}

/// How far back a query looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Window {
    Last(Duration),
    All,
}

impl Default for Window {
    fn default() -> Self {
        Window::Last(Duration::from_secs(10))
    }
}

impl FromStr for Window {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("all") {
            return Ok(Window::All);
        }
        parse_latest(text).map(Window::Last).map_err(|error| Invalid(format!("{error}, or all")))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Window::Last(duration) => write!(f, "{}", humantime::format_duration(*duration)),
            Window::All => f.write_str("all"),
        }
    }
}

/// The recent past of one interface and direction, in memory that is taken as rows come, up to
/// [`Windows::bytes_needed`].
pub struct Windows {
    interval: Duration,
    slots: Ring,
    minutes: Ring,
    this_minute: Option<Slot>,
    /// Everything before `this_minute`.
    earlier: Option<Slot>,
}

impl Windows {
    /// How far back a window can look, short of all the way.
    pub const REACH: Duration = MINUTE.saturating_mul(RING_LENGTH as u32);

    pub fn new(counting: &Counting, interval: Duration) -> Self {
        let ring = || Ring::new(&counting.views, RING_LENGTH);
        Self { interval, slots: ring(), minutes: ring(), this_minute: None, earlier: None }
    }

    /// The step by which a window of this length moves, which is also how much more it may cover.
    pub fn step(interval: Duration, window: Duration) -> Duration {
        if window > interval * RING_LENGTH as u32 { MINUTE } else { interval }
    }

    /// The most memory that a daemon's windows take for one interface and direction, whatever the traffic.
    pub fn bytes_needed(counting: &Counting) -> usize {
        let counting = &counting.as_harvested();
        // The trackers of these two keep windows of their own.
        let sets = if matches!(counting.algorithm, Algorithm::Majority | Algorithm::Sampled) { 2 } else { 1 };
        // `this_minute`, `earlier`, and the slot that is on its way in.
        let open = 3 * counting.views.iter().map(|&view| ring::most_rows(counting, view)).sum::<usize>();
        sets * (2 * RING_LENGTH * Ring::most_slot_bytes(counting) + open * size_of::<Row>())
    }

    /// About the most memory that one query takes while it runs, over any number of windows.
    pub fn query_bytes(counting: &Counting) -> usize {
        shares::PARTS_PER_STAGE * counting.counters as usize * size_of::<(Row, u64)>()
    }

    pub fn push(&mut self, slot: &Slot) {
        self.slots.push(slot);
        extend(&mut self.this_minute, slot);
        if let Some(minute) =
            self.this_minute.take_if(|minute| minute.span.duration + self.interval / 2 >= MINUTE)
        {
            self.minutes.push(&minute);
            extend(&mut self.earlier, &minute);
        }
    }

    /// The time of all that was pushed.
    pub fn lifetime(&self) -> Duration {
        self.this_minute.iter().chain(&self.earlier).map(|slot| slot.span.duration).sum()
    }

    /// The stored parts of view number `view` that cover `window`, newest first: at the finest grain that
    /// reaches back so far, and as far as anything reaches.
    pub fn parts(&self, view: usize, window: Window) -> impl Iterator<Item = (Span, Summary)> {
        self.unopened_parts(view, window).map(|(span, part)| (span, part.into_summary()))
    }

    /// The same, for a caller that collects them under a lock and merges them afterwards.
    pub fn unopened_parts(&self, view: usize, window: Window) -> Box<dyn Iterator<Item = (Span, Part)> + '_> {
        let part = move |slot: &Slot| (slot.span, Part::from(slot.summaries[view].clone()));
        let lifetime = self.lifetime();
        // Flips jitter, so a window counts as covered within half an interval.
        let wanted = match window {
            Window::Last(duration) => duration.saturating_sub(self.interval / 2).min(lifetime),
            Window::All => lifetime,
        };

        let this_minute = self.this_minute.iter().map(part);
        if window != Window::All && wanted <= self.slots.duration() {
            Box::new(covering(self.slots.newest_first(view), wanted))
        } else if wanted < lifetime {
            Box::new(covering(this_minute.chain(self.minutes.newest_first(view)), wanted))
        } else {
            Box::new(this_minute.chain(self.earlier.iter().map(part)))
        }
    }
}

fn extend(sum: &mut Option<Slot>, later: &Slot) {
    match sum {
        Some(sum) => sum.absorb(later),
        None => *sum = Some(later.clone()),
    }
}

/// The first part, and as many more as it takes to last `wanted`.
fn covering<T>(
    mut parts: impl Iterator<Item = (Span, T)>,
    wanted: Duration,
) -> impl Iterator<Item = (Span, T)> {
    let mut missing = Some(wanted);
    std::iter::from_fn(move || {
        let still = missing?;
        let part = parts.next()?;
        missing = still.checked_sub(part.0.duration).filter(|rest| !rest.is_zero());
        Some(part)
    })
}
