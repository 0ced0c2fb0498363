//! One incident's figures, from its key's amount in each interval.

use std::time::Duration;

use freqmon_summary::alerts::{Alert, Level};
use freqmon_summary::answer::{Bounds, Covered};
use jiff::Timestamp;

use crate::model::incident::{Incident, IncidentId, Peak};
use crate::model::units::per_second;

/// Past this many, neighbours are joined.
const MAX_RATES: usize = 7200;
/// In seconds: how far the ends of neighbouring intervals may be apart, by the wall clock.
const JITTER: f64 = 0.05;
const NOTHING: Bounds = Bounds { estimate: Some(0), lower: Some(0), upper: Some(0) };

pub(super) struct Meter {
    /// Without its rates. It reaches to the latest interval that was over.
    pub incident: Incident,
    /// The end of the latest interval that it has seen.
    seen_until: Option<Timestamp>,
    pub has_started: bool,
    /// From the start to `seen_until`.
    volume: Bounds,
    /// The same time, in steps. NaN is unknown.
    rates: Option<Vec<f32>>,
}

impl Meter {
    pub fn new(alert: &Alert, keeps_rates: bool) -> Self {
        let Alert { rule, level, by, metric, key, fields, label, interfaces, direction, since, .. } =
            alert.clone();
        let incident = Incident {
            id: IncidentId::random(),
            router: None,
            rule,
            level,
            by,
            metric,
            key,
            fields,
            label,
            interfaces,
            direction,
            start: since.unwrap_or_default(),
            end: None,
            duration: 0.0,
            closed: None,
            peak: None,
            volume: Bounds { estimate: None, lower: Some(0), upper: None },
            rates: Vec::new(),
            step: 1,
            explanation: None,
        };
        Self {
            incident,
            seen_until: None,
            has_started: false,
            volume: NOTHING,
            rates: keeps_rates.then(Vec::new),
        }
    }

    pub fn keeps_rates(&self) -> bool {
        self.rates.is_some()
    }

    /// Takes the key's `amount` in an interval, unless it has seen that one. Without a `threshold` it counts as over.
    pub fn add(&mut self, interval: Covered, amount: Bounds, threshold: Option<u64>) {
        let (Some(start), Some(end), seconds) = (interval.start, interval.end, interval.seconds) else {
            return;
        };
        let missed = self.seen_until.map_or(0.0, |seen| start.duration_since(seen).as_secs_f64());
        if seconds <= 0.0 || missed < -JITTER.min(seconds / 2.0) {
            return;
        }
        let judged = if self.incident.level == Level::Certain { amount.estimate } else { amount.upper };
        let is_over = threshold.is_none() || judged > threshold;
        if !self.has_started {
            if !is_over {
                return;
            }
            (self.has_started, self.incident.start) = (true, start);
        }
        let [from, to] = [start, end].map(|time| time.duration_since(self.incident.start).as_secs_f64());
        if missed > seconds / 2.0 {
            self.volume.upper = None;
            self.spread(from - missed, from, f64::NAN);
        }
        self.seen_until = Some(end);

        let estimate = amount.estimate.or(amount.upper.filter(|&upper| upper == 0));
        let sum = |total: Option<u64>, more: Option<u64>| Some(total?.saturating_add(more?));
        self.volume = Bounds {
            estimate: sum(self.volume.estimate, estimate.or(Some(0))),
            lower: sum(self.volume.lower, amount.lower.or(Some(0))),
            upper: sum(self.volume.upper, amount.upper),
        };
        let rate = estimate.map(|it| per_second(it, self.incident.metric, seconds));
        self.spread(from, to, rate.unwrap_or(f64::NAN));
        if is_over {
            (self.incident.volume, self.incident.duration) = (self.volume, to);
            self.raise_peak(Peak { start, seconds, bounds: amount, rate });
        }
    }

    /// An interval with a smaller estimate may truly be the busiest, so the upper bound is the highest of all.
    fn raise_peak(&mut self, new: Peak) {
        let old = self.incident.peak.unwrap_or(new);
        let (mut peak, other) = if new.rate > old.rate { (new, old) } else { (old, new) };
        let rival =
            other.bounds.upper.map(|upper| (upper as f64 * (peak.seconds / other.seconds)).ceil() as u64);
        let is_exact = other.bounds.is_exact() && other.rate.is_some();
        if !is_exact {
            peak.bounds.upper = peak.bounds.upper.zip(rival).map(|(own, rival)| own.max(rival));
        }
        self.incident.peak = Some(peak);
    }

    /// `from` and `to` are seconds after the start.
    fn spread(&mut self, from: f64, to: f64, rate: f64) {
        let (Some(rates), step) = (&mut self.rates, &mut self.incident.step) else { return };
        while to > f64::from(*step) * MAX_RATES as f64 {
            *rates = rates.chunks(2).map(|pair| pair.iter().sum::<f32>() / 2.0).collect();
            *step *= 2;
        }
        let [from, to] = [from, to].map(|seconds| seconds.max(0.0) / f64::from(*step));
        rates.resize(rates.len().max(to.ceil() as usize), 0.0);
        for (place, sum) in rates.iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
            let overlap = to.min(place as f64 + 1.0) - from.max(place as f64);
            // Flips are a little late, and that sliver must not make the neighbour unknown.
            if !rate.is_nan() || overlap > JITTER {
                *sum += (rate * overlap) as f32;
            }
        }
    }

    /// How long ago, as of `now`, the latest interval that it has seen ended.
    pub fn unseen(&self, now: Timestamp) -> Duration {
        self.seen_until.and_then(|seen| now.duration_since(seen).try_into().ok()).unwrap_or_default()
    }

    pub fn with_rates(&self) -> Incident {
        let count =
            (self.incident.duration / f64::from(self.incident.step) - JITTER).ceil().max(1.0) as usize;
        let rates = self.rates.iter().flatten().take(count).map(|&rate| Some(rate).filter(|it| !it.is_nan()));
        Incident { rates: rates.collect(), ..self.incident.clone() }
    }
}
