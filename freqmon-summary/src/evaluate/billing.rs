//! Every account's volumes and percentiles, in one pass over the parts. See docs/billing.md for the rules.

use std::ops::Range;
use std::time::Duration;

use freqmon_common::Key;
use hashbrown::HashMap;
use jiff::Timestamp;

use super::account_rows::{AccountReader, AccountRows, SIDES};
use super::{Frame, Period};
use crate::answer::{Bounds, Covered, Direction, LinePoint, Percentile, Usage, shown};
use crate::stored::{Coverage, Largest, Timeline, counted_time, is_whole_period, per_period};
use crate::{Invalid, View, refuse};

/// Of all percentiles together: 1 GB, which holds a month of the most accounts that there can be.
const MAX_HELD_VALUES: usize = 1 << 27;

/// How much of a period a router counted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Counted {
    Nothing,
    Part,
    Whole,
}

/// One side of an account.
#[derive(Default)]
struct Tally {
    /// What entered and what left the router that is being read, in the open period.
    ways: [u64; 2],
    /// Of the routers read so far, scaled to a whole period.
    sample: u64,
    volume: u64,
    /// What may have been two packets on one interface, and was taken for one.
    overlap: u64,
    largest: Largest,
    routers: Vec<u32>,
    /// Spares a search of `routers`.
    last_router: Option<u32>,
}

/// Where and when a part was counted.
pub struct Origin<'a> {
    /// Its five-minute period.
    pub frame: &'a Frame,
    pub router: &'a str,
    /// A name or a pattern.
    pub interface: &'a str,
    pub direction: Direction,
    pub coverage: &'a Coverage,
}

/// The router and period whose parts are arriving.
struct Open {
    period: Range<Timestamp>,
    router: u32,
    timeline: Timeline,
    /// While all parts are of one interface: its name.
    interface: Option<String>,
}

/// A source reads the rows of each part with [`Self::reader`], and adds them: oldest period first, and within a
/// period one router at a time.
pub struct Billing {
    view: View,
    /// The one that the user named. With both, what entered a router and what left it are added.
    direction: Option<Direction>,
    most_samples: usize,
    /// The first and the last moment of the source's traffic.
    ends: Option<Range<Timestamp>>,
    reader: AccountReader,
    open: Option<Open>,
    tallies: Vec<Tally>,
    /// The tallies with anything in `ways`, and in `sample`.
    of_router: Vec<u32>,
    of_period: Vec<u32>,
    /// What any router counted of each period. The open one is not here yet.
    periods: Vec<Range<Timestamp>>,
    of_open_period: Coverage,
    router_numbers: HashMap<String, u32>,
    /// For each router, by the place of a period in `periods`.
    counted: Vec<Vec<Counted>>,
    /// What [`Self::samples`] gave without absences. Many accounts are on the same routers.
    samples_by_routers: HashMap<Vec<u32>, (usize, usize)>,
    has_direction: [bool; 2],
    /// From the start of the first period to the end of the last.
    pub(super) reach: Option<Range<Timestamp>>,
    pub(super) coarse_until: Option<Timestamp>,
    /// For the one account that is asked for: each side over time.
    pub(super) points: [Vec<LinePoint>; 2],
}

/// What is known of one account.
pub(super) struct Figures {
    pub sides: [Usage; 2],
    pub partial_samples: usize,
    pub routers: usize,
    pub overlap: u64,
}

impl Billing {
    pub(super) fn new(view: View, only: Option<Key>, direction: Option<Direction>, whole: &Period) -> Self {
        let ends = whole.bundle.coverage.ends();
        let length =
            ends.as_ref().map_or(Duration::ZERO, |it| it.end.duration_since(it.start).unsigned_abs());
        Self {
            view,
            direction,
            // A late minute may arrive while a server is read.
            most_samples: (length.as_secs() / super::usage::SAMPLE.as_secs()) as usize + 20,
            ends,
            reader: AccountReader::new(view.metric, only),
            open: None,
            tallies: Vec::new(),
            of_router: Vec::new(),
            of_period: Vec::new(),
            periods: Vec::new(),
            of_open_period: Coverage::default(),
            router_numbers: HashMap::new(),
            counted: Vec::new(),
            samples_by_routers: HashMap::new(),
            has_direction: [false; 2],
            reach: None,
            coarse_until: None,
            points: Default::default(),
        }
    }

    pub fn view(&self) -> View {
        self.view
    }

    /// Of the parts that it needs.
    pub fn direction(&self) -> Direction {
        self.direction.unwrap_or(Direction::Both)
    }

    /// The rows that it needs, if not all.
    pub fn keys(&self) -> Option<[Key; 2]> {
        self.reader.numbers.only.map(|account| SIDES.map(|side| side.key(&account)))
    }

    pub fn reader(&mut self) -> &mut AccountReader {
        &mut self.reader
    }

    pub fn add(&mut self, origin: Origin, rows: &AccountRows) -> Result<(), Invalid> {
        let Origin { frame, router, interface, direction, coverage } = origin;
        let (Some(period), Some(_)) = (&frame.bounds, coverage.ends()) else { return Ok(()) };
        let next = self.router_numbers.len() as u32;
        let router = *self.router_numbers.entry_ref(router).or_insert(next);
        match &self.open {
            Some(open) if open.period != *period => self.close(),
            Some(open) if open.router != router => self.close_router(),
            _ => {}
        }
        let open = self.open.get_or_insert_with(|| Open {
            period: period.clone(),
            router,
            timeline: Timeline::default(),
            interface: Some(interface.to_owned()).filter(|name| !name.contains(['*', '?', '['])),
        });
        open.timeline.at(interface, direction).extend(coverage);
        open.interface.take_if(|name| name != interface);
        direction.each().iter().for_each(|&it| self.has_direction[usize::from(it == Direction::Out)] = true);
        let reach = self.reach.take().unwrap_or(period.clone());
        self.reach = Some(reach.start.min(period.start)..reach.end.max(period.end));
        self.coarse_until = self.coarse_until.max(frame.coarse_until);

        self.tallies.resize_with(2 * self.reader.numbers.accounts.len(), Tally::default);
        let way = usize::from(direction == Direction::Out && self.direction.is_none());
        for &(number, amount) in rows.0.iter().filter(|&&(_, amount)| amount > 0) {
            let ways = &mut self.tallies[number as usize].ways;
            if *ways == [0; 2] {
                self.of_router.push(number);
            }
            ways[way] = ways[way].saturating_add(amount);
        }
        if self.tallies.len() * Largest::room(self.most_samples).min(self.periods.len()) > MAX_HELD_VALUES {
            refuse!(
                "the percentiles of {} accounts over this span take over 1 GB: ask for a shorter span, or for one \
                 --account",
                self.reader.numbers.accounts.len()
            );
        }
        Ok(())
    }

    /// A packet enters a router at most once and leaves it at most once, so the larger sum has none twice.
    fn close_router(&mut self) {
        let Some(Open { router, timeline, interface, .. }) = self.open.take() else { return };
        let union = timeline.union();
        let time = counted_time(&union, timeline.duration(), self.ends.as_ref());
        let is_whole = is_whole_period(time);
        for number in self.of_router.drain(..) {
            let tally = &mut self.tallies[number as usize];
            let [entered, left] = std::mem::take(&mut tally.ways);
            if tally.sample == 0 {
                self.of_period.push(number);
            }
            let amount = entered.max(left);
            let sample = if is_whole { amount } else { per_period(amount, time).max(1) };
            tally.sample = tally.sample.saturating_add(sample);
            tally.volume = tally.volume.saturating_add(amount);
            if interface.is_some() {
                tally.overlap = tally.overlap.saturating_add(entered.min(left));
            }
            if tally.last_router.replace(router) != Some(router) && !tally.routers.contains(&router) {
                tally.routers.push(router);
            }
        }
        self.counted.resize_with(self.router_numbers.len(), Vec::new);
        let counted = &mut self.counted[router as usize];
        counted.resize(self.periods.len(), Counted::Nothing);
        counted.push(if is_whole { Counted::Whole } else { Counted::Part });
        self.of_open_period = Coverage::union([&self.of_open_period, &union]);
    }

    /// Ends the open period.
    pub(super) fn close(&mut self) {
        self.close_router();
        let Some(counted) = std::mem::take(&mut self.of_open_period).ends() else { return };
        if self.reader.numbers.only.is_some() {
            let (start, end) = (Some(shown(counted.start)), Some(shown(counted.end)));
            let window = Covered { start, end, seconds: super::usage::SAMPLE.as_secs_f64() };
            for (side, points) in self.points.iter_mut().enumerate() {
                points.push(LinePoint { window, bytes: self.tallies.get(side).map_or(0, |it| it.sample) });
            }
        }
        for number in self.of_period.drain(..) {
            let tally = &mut self.tallies[number as usize];
            tally.largest.add(std::mem::take(&mut tally.sample), self.most_samples);
        }
        self.periods.push(counted);
    }

    /// Those with any row.
    pub(super) fn accounts(&self) -> &[Key] {
        &self.reader.numbers.accounts
    }

    /// If all parts were of one direction.
    pub(super) fn only_direction(&self) -> Option<Direction> {
        match self.has_direction {
            [true, false] => Some(Direction::In),
            [false, true] => Some(Direction::Out),
            _ => None,
        }
    }

    /// How many an account on these routers has, and how many of those are partial. A period that lies within one
    /// of the `absences` is no sample.
    fn samples(&self, routers: &[u32], absences: &[Range<Timestamp>]) -> (usize, usize) {
        let (mut samples, mut partial) = (0, 0);
        for (place, period) in self.periods.iter().enumerate() {
            let of =
                |&router: &u32| self.counted[router as usize].get(place).copied().unwrap_or(Counted::Nothing);
            // Nothing says which router an idle account is on, so any will do.
            let is_counted = routers.is_empty() || routers.iter().any(|it| of(it) > Counted::Nothing);
            if is_counted && !absences.iter().any(|it| it.start <= period.start && period.end <= it.end) {
                samples += 1;
                partial += usize::from(routers.iter().any(|it| of(it) < Counted::Whole));
            }
        }
        (samples, partial)
    }

    pub(super) fn figures(&mut self, account: &Key, absences: &[Range<Timestamp>]) -> Figures {
        let first = self.reader.numbers.by_account.get(account).map(|&number| 2 * number as usize);
        let mut tallies = [0, 1].map(|side| {
            first.and_then(|first| self.tallies.get_mut(first + side)).map(std::mem::take).unwrap_or_default()
        });
        let mut routers: Vec<u32> = tallies.iter().flat_map(|tally| tally.routers.clone()).collect();
        routers.sort_unstable();
        routers.dedup();

        let is_absent = self
            .reach
            .as_ref()
            .is_some_and(|reach| absences.iter().any(|it| it.start < reach.end && reach.start < it.end));
        let (samples, partial_samples) = match self.samples_by_routers.get(&routers) {
            Some(&known) if !is_absent => known,
            _ => self.samples(&routers, if is_absent { absences } else { &[] }),
        };
        if !is_absent {
            self.samples_by_routers.insert(routers.clone(), (samples, partial_samples));
        }
        let refused = match self.coarse_until {
            Some(until) => Some(super::usage::only_coarser_before(until)),
            None => (samples == 0).then(|| "nothing was counted in this span".into()),
        };
        let sides = tallies.each_mut().map(|tally| Usage {
            volume: if samples == 0 && tally.volume == 0 {
                Bounds::UNKNOWN
            } else {
                Bounds::exact(tally.volume)
            },
            samples: if refused.is_some() { 0 } else { samples },
            p95: refused
                .is_none()
                .then(|| tally.largest.percentile(samples))
                .map(|it| Percentile::new(it, it)),
            refused: refused.clone(),
        });
        let partial_samples = if refused.is_some() { 0 } else { partial_samples };
        Figures {
            sides,
            partial_samples,
            routers: routers.len(),
            overlap: tallies[0].overlap + tallies[1].overlap,
        }
    }
}
