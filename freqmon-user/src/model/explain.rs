//! Asking any source to explain its traffic.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::explain::{Explanation, Prefix, explain};
use freqmon_summary::{Window, refuse};
use ipnet::IpNet;

use super::question::Question;
use super::slots::Slots;
use super::source::Source;

/// Where a daemon looks for a rise.
pub(crate) const USUAL_WINDOW: Window = Window::Last(Duration::from_secs(5 * 60));

const FINE_SLOT: Duration = Duration::from_secs(90);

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
