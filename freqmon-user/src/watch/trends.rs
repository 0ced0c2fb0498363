//! The rates that the screen has seen, for its sparklines and peaks.

use std::collections::{HashMap, HashSet, VecDeque};

use freqmon_summary::answer::{Amount, AnswerRow, Bounds, Direction, Directions};
use freqmon_summary::{Answer, Metric};

use super::feed::Snapshot;

/// More than the widest sparkline.
const LENGTH: usize = 240;
const DIRECTIONS: [Direction; 3] = [Direction::In, Direction::Out, Direction::Both];

/// A row's bounds in one direction, or in all that its answer has. The directions of a host are its own, and not the
/// interface's: in is its download.
pub(super) fn bounds_in(row: &AnswerRow, direction: Direction) -> Bounds {
    let of_host = row.sides.map(|sides| Directions { incoming: sides.to, outgoing: sides.from });
    match (of_host.or(row.directions), direction) {
        (Some(apart), Direction::In) => apart.incoming,
        (Some(apart), Direction::Out) => apart.outgoing,
        _ => row.bounds,
    }
}

/// The same for an answer's total.
pub(super) fn total_in(answer: &Answer, direction: Direction) -> Amount {
    match (answer.directions, direction) {
        (Some(apart), Direction::In) => apart.incoming,
        (Some(apart), Direction::Out) => apart.outgoing,
        _ => answer.total,
    }
}

/// Bytes or packets a second, oldest first.
#[derive(Clone, Default)]
pub(super) struct Trend {
    pub rates: VecDeque<f64>,
    pub peak: f64,
}

impl Trend {
    fn push(&mut self, amount: u64, seconds: f64) {
        if self.rates.len() == LENGTH {
            self.rates.pop_front();
        }
        let rate = amount as f64 / seconds;
        self.rates.push_back(rate);
        self.peak = self.peak.max(rate);
    }
}

#[derive(Clone, Default)]
pub(super) struct Trends {
    keys: HashMap<String, [Trend; DIRECTIONS.len()]>,
    totals: HashMap<(Direction, Metric), Trend>,
}

impl Trends {
    pub fn of_key(&self, key: &str, direction: Direction) -> Option<&Trend> {
        let place = DIRECTIONS.iter().position(|&it| it == direction)?;
        Some(&self.keys.get(key)?[place])
    }

    pub fn of_total(&self, direction: Direction, metric: Metric) -> Option<&Trend> {
        self.totals.get(&(direction, metric))
    }

    /// Forgets what is not about the same traffic or view as `now`, and adds its rates if they are new.
    pub fn follow(&mut self, before: Option<&Snapshot>, now: &Snapshot) {
        let traffic = |it: &Snapshot| (it.request.interfaces.clone(), it.latest().direction);
        let view = |it: &Snapshot| (it.latest().by.clone(), it.latest().prefixes, it.latest().metric);
        let before = before.filter(|&before| traffic(before) == traffic(now));
        if before.is_none() {
            self.totals.clear();
        }
        let is_new = before.is_none_or(|before| before.latest().window.end != now.latest().window.end);
        let view_changed = before.is_none_or(|before| view(before) != view(now));
        if view_changed {
            self.keys.clear();
        }
        if now.latest().window.seconds > 0.0 && !now.is_past {
            if is_new {
                self.add_totals(now.latest());
            }
            if is_new || view_changed {
                self.add_keys(now);
            }
        }
    }

    fn add_totals(&mut self, latest: &Answer) {
        for direction in DIRECTIONS {
            for metric in [Metric::Bytes, Metric::Packets] {
                let trend = self.totals.entry((direction, metric)).or_default();
                trend.push(total_in(latest, direction).of(metric), latest.window.seconds);
            }
        }
    }

    fn add_keys(&mut self, now: &Snapshot) {
        let latest = now.latest();
        let rows: HashMap<&String, &AnswerRow> = latest.rows.iter().map(|row| (&row.key, row)).collect();
        let listed: HashSet<&String> =
            now.answers.iter().flat_map(|(_, it)| &it.rows).map(|row| &row.key).collect();
        self.keys.retain(|key, _| listed.contains(key));
        for key in listed {
            for (trend, direction) in self.keys.entry(key.clone()).or_default().iter_mut().zip(DIRECTIONS) {
                let amount = rows.get(key).and_then(|row| bounds_in(row, direction).estimate);
                trend.push(amount.unwrap_or(0), latest.window.seconds);
            }
        }
    }
}
