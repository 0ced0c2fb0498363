//! The samples that an explanation is made from.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::evaluate::{Cut, Snapshot};
use freqmon_summary::explain::Slot;
use freqmon_summary::{Window, Windows};
use jiff::Timestamp;

use super::question::Question;

/// How much of the time before a span is read as its baseline.
pub(crate) const BASELINE: Duration = Duration::from_secs(15 * 60);
const NO_SAMPLES: &str = "no samples of packets are stored for this span: nothing was counted, they have expired, or \
                          the daemon ran without them";

/// The samples of a span and of its baseline.
pub(crate) struct Slots {
    pub slots: Vec<Slot>,
    /// Where the span starts.
    pub from: Option<Timestamp>,
    pub warnings: Vec<String>,
}

pub(crate) fn baseline_start(from: Timestamp) -> Timestamp {
    from.checked_sub(BASELINE).unwrap_or(from)
}

impl Slots {
    /// `snapshot` is of the question [`with_baseline`].
    pub(super) fn read(
        snapshot: &mut dyn Snapshot<Error = anyhow::Error>,
        question: &Question,
    ) -> Result<Self> {
        let mut parts = Vec::new();
        snapshot.samples(None, Cut::Whole, &mut |part| {
            parts.push((part.coverage, part.sample.packets));
            Ok(())
        })?;
        let mut warnings = snapshot.catalog().place.warnings.clone();
        let slots = Slot::of_samples(parts);
        let from = slots.last().and_then(|slot| question.start(slot.span?.end));
        if slots.is_empty() {
            warnings.push(NO_SAMPLES.into());
        }
        Ok(Self { slots, from, warnings })
    }
}

pub(super) fn with_baseline(question: &Question) -> Question {
    let mut wider = question.clone();
    wider.request.from = question.from.map(baseline_start);
    wider.look_back = question.look_back.map(|time| time.saturating_add(BASELINE));
    if let Window::Last(time) = question.window
        && !question.is_stored()
    {
        // What a daemon has in memory is not asked of its history.
        let most = if time <= Windows::REACH { Windows::REACH } else { Duration::MAX };
        wider.request.window = Window::Last(time.saturating_add(BASELINE).min(most));
    }
    wider
}
