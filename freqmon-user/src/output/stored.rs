//! What a table adds for an answer from stored summaries: gaps, volumes and percentiles.

use freqmon_summary::answer::{Bounds, Gap, Percentile, Usage};
use freqmon_summary::stored::SAMPLE_SECONDS;
use freqmon_summary::{Answer, Metric};

use super::columns;
use crate::model::units::{duration, list, range_of_amounts, range_of_rates};

const GAPS_SHOWN: usize = 5;

pub(super) fn heading(answer: &Answer) -> Vec<String> {
    let link = answer.link_usage.iter().filter_map(|(direction, usage)| {
        // Of fewer than twenty, the 95th percentile is merely the largest.
        Some(format!("{} {direction}", percentile(usage.p95.filter(|_| usage.samples >= 20)?, answer.metric)))
    });
    let link: Vec<String> = link.collect();
    let mut lines = Vec::from_iter((!link.is_empty()).then(|| format!("p95      {}", link.join(", "))));

    let gaps = answer.gaps.as_deref().unwrap_or_default();
    lines.extend(gaps.iter().take(GAPS_SHOWN).map(|Gap { start, end, interfaces }| {
        let length = duration(end.duration_since(*start).as_secs_f64());
        let on = if interfaces.is_empty() { "" } else { " on " };
        format!("gap      {length} from {start:.0}{on}{}", list(interfaces.iter().map(String::as_str), 3))
    }));
    if gaps.len() > GAPS_SHOWN {
        lines.push(format!("         and {} more, which --format json lists", gaps.len() - GAPS_SHOWN));
    }
    lines
}

/// The one key's figures, with a blank line after them.
pub(super) fn usage(answer: &Answer) -> String {
    if answer.usage.is_empty() {
        return String::new();
    }
    let metric = answer.metric;
    // One direction of an account adds its download and its upload, which is no figure to bill by.
    let directions = answer.usage.iter().filter(|_| answer.usage.len() > 1 || answer.account_usage.is_none());
    let sides = answer.account_usage.iter().flat_map(|it| [("to".into(), &it.to), ("from".into(), &it.from)]);
    let all = directions.map(|(direction, usage)| (direction.to_string(), usage)).chain(sides);
    let rows = all.map(|(name, Usage { volume, samples, p95, .. })| {
        let volume = volume.lower.zip(volume.upper);
        let volume =
            volume.map_or_else(|| "-".into(), |(lower, upper)| range_of_amounts(lower, upper, metric));
        let p95 = p95.map_or_else(|| "-".into(), |p95| percentile(p95, metric));
        vec![name, volume, p95, samples.to_string()]
    });
    let header = ["DIR", "VOLUME", "95TH PERCENTILE", "5-MINUTE VALUES"].map(String::from);
    let refusal = answer.usage.values().find_map(|usage| usage.refused.as_ref());
    let refusal = refusal.map(|reason| format!("no percentile: {reason}\n")).unwrap_or_default();
    format!("{}\n{refusal}", columns(header.into(), rows.collect(), |index| index == 0))
}

fn percentile(p95: Percentile, metric: Metric) -> String {
    let bounds = Bounds { estimate: None, lower: Some(p95.lower), upper: Some(p95.upper) };
    range_of_rates(bounds, metric, SAMPLE_SECONDS as f64)
}
