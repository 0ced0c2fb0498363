//! Asking any source to explain its traffic.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::evaluate::Cut;
use freqmon_summary::explain::{Explanation, Prefix, Slot, explain};
use freqmon_summary::{Window, Windows, refuse};
use ipnet::IpNet;
use jiff::Timestamp;

use super::question::Question;
use super::source::Source;

/// Where a daemon looks for a rise.
pub(crate) const USUAL_WINDOW: Window = Window::Last(Duration::from_secs(5 * 60));
/// How much of the time before a span is read as its baseline.
pub(crate) const BASELINE: Duration = Duration::from_secs(15 * 60);

const FINE_SLOT: Duration = Duration::from_secs(90);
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
    pub(super) fn of_stored_samples(source: &(impl Source + ?Sized), question: &Question) -> Result<Self> {
        let (mut parts, mut warnings) = (Vec::new(), Vec::new());
        source.open(&with_baseline(question), &mut |snapshot| {
            parts.clear();
            snapshot.samples(None, Cut::Whole, &mut |part| {
                parts.push((part.coverage, part.sample.packets));
                Ok(())
            })?;
            warnings = snapshot.catalog().place.warnings.clone();
            Ok(())
        })?;
        let slots = Slot::of_samples(parts);
        let from = slots.last().and_then(|slot| question.start(slot.span?.end));
        if slots.is_empty() {
            warnings.push(NO_SAMPLES.into());
        }
        Ok(Self { slots, from, warnings })
    }
}

fn with_baseline(question: &Question) -> Question {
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

impl dyn Source + '_ {
    /// Explains the greatest rise in the question's span.
    pub fn explain(&self, question: &Question, target: Option<IpNet>) -> Result<Explanation> {
        if question.peak {
            refuse!("explain finds the peak by itself: leave out --peak");
        }
        let target = target.map(|network| Prefix(network.trunc()));
        let (mut explanation, longest_slot) = self.explain_once(question, target)?;
        // A long span is read in coarse slots, and its rise may be stored in finer ones.
        if let (Some(_), Some(from), Some(to)) =
            (&explanation.filter, explanation.window.start, explanation.window.end)
            && longest_slot > FINE_SLOT
        {
            let mut closer = Question { look_back: None, ..question.clone() };
            (closer.request.from, closer.request.to) = (Some(from), Some(to));
            // A source that cannot be read again keeps its first answer.
            let finer = self
                .explain_once(&closer, target)
                .ok()
                .filter(|it| it.0.filter.is_some() && it.1 < longest_slot);
            explanation = finer.map_or(explanation, |it| it.0);
        }
        Ok(explanation)
    }

    /// With the length of the longest slot that has packets.
    fn explain_once(&self, question: &Question, target: Option<Prefix>) -> Result<(Explanation, Duration)> {
        let Slots { slots, from, warnings } = self.slots(question)?;
        let mut explanation = explain(&slots, from, target, &self.labels());
        explanation.warnings.extend(warnings);
        let spans = slots.iter().filter(|slot| slot.total.packets > 0).filter_map(|slot| slot.span);
        Ok((explanation, spans.map(|span| span.duration).max().unwrap_or_default()))
    }
}
