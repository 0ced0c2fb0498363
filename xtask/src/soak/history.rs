//! What a history file has of `eth0`, compared with what was sent.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use freqmon_lab::{Count, Freqmon};
use serde_json::Value;

use super::traffic::Burst;

/// A flip and the reading of the clock are not one instant, so a burst this near a gap's edge may be on either side.
const EDGE: Duration = Duration::from_millis(100);

pub struct Stored {
    pub total: Count,
    /// The gaps that it reports, and all time before the span that it covers.
    gaps: Vec<Range<SystemTime>>,
}

pub fn read(freqmon: &Freqmon, file: &Path) -> Result<Stored> {
    let top = freqmon
        .run(&format!("top --history {} --iface eth0 --from=-2d --format json", file.display()))
        .json();
    let time = |value: &Value| humantime::parse_rfc3339(value.as_str().unwrap_or_default());
    let mut gaps = vec![SystemTime::UNIX_EPOCH..time(&top["window"]["start"])?];
    for gap in top["gaps"].as_array().into_iter().flatten() {
        gaps.push(time(&gap["start"])?..time(&gap["end"])?);
    }
    Ok(Stored { total: Count::of(&top["total"]), gaps })
}

impl Stored {
    /// The lengths of the gaps that began while traffic flowed.
    pub fn outages(&self, bursts: &[Burst]) -> Vec<Duration> {
        let [first, .., last] = bursts else { return Vec::new() };
        let outages = self.gaps.iter().filter(|gap| (first.start..last.end).contains(&gap.start));
        outages.map(|gap| gap.end.duration_since(gap.start).unwrap_or_default()).collect()
    }

    /// It must hold every burst outside its gaps, and none inside.
    pub fn ensure_accounts_for(&self, bursts: &[Burst]) -> Result<()> {
        let [mut outside, mut inside, mut on_edges] = [0; 3];
        for Burst { start, end, count } in bursts {
            let (start, end) = (*start - EDGE, *end + EDGE);
            match self.gaps.iter().find(|gap| gap.start < end && start < gap.end) {
                None => outside += count.packets,
                Some(gap) if gap.start <= start && end <= gap.end => inside += count.packets,
                Some(_) => on_edges += count.packets,
            }
        }
        let stored = self.total.packets;
        println!(
            "Its history holds {stored} packets. Sent outside its gaps: {outside}; at their edges: {on_edges}; \
             inside: {inside}."
        );
        ensure!(
            (outside..=outside + on_edges).contains(&stored),
            "the history's gaps do not explain its total"
        );
        Ok(())
    }
}

#[test]
fn a_loss_outside_the_gaps_is_noticed() {
    let at = |second| SystemTime::UNIX_EPOCH + Duration::from_secs(second);
    let bursts =
        [10, 20, 25, 40].map(|second| Burst { start: at(second), end: at(second), count: Count::new(10, 0) });
    let explains = |packets| {
        Stored { total: Count::new(packets, 0), gaps: vec![at(20)..at(30)] }
            .ensure_accounts_for(&bursts)
            .is_ok()
    };
    assert_eq!([19, 20, 30, 31].map(explains), [false, true, true, false]);
}
