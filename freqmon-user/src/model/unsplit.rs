//! The answers to a question that is not split by router or interface.

use anyhow::Result;
use freqmon_summary::{Answer, refuse};

use super::question::Question;
use super::saving;
use super::source::Source;

impl dyn Source + '_ {
    /// For a question with neither `router` nor `iface` in its key.
    pub(super) fn unsplit_answer(&self, question: &Question) -> Result<Answer> {
        if let Some(answer) = self.statistical_answer(question) {
            if question.flows || !question.filter.is_empty() {
                refuse!("--metric flows and --match need samples, which only --algorithm frequent keeps");
            }
            return answer;
        }
        if question.summary {
            return saving::answer(self, question);
        }
        self.evaluate(question, |evaluator| evaluator.answer())
    }

    /// Gives `visit` the answer for each period as it is made, or the one answer without [`Question::every`].
    /// Returns the warnings that are about them all.
    pub(super) fn unsplit_answers(
        &self,
        question: &Question,
        mut visit: impl FnMut(Answer) -> Result<()>,
    ) -> Result<Vec<String>> {
        let Some(length) = question.every else {
            return visit(self.unsplit_answer(question)?).map(|()| Vec::new());
        };
        let (mut visitor_failed, mut has_visited) = (None, false);
        let outcome = self.evaluate(question, |evaluator| {
            anyhow::ensure!(!has_visited, "it failed partway through the span");
            evaluator.each_period(length, &mut |answer| {
                has_visited = true;
                // Kept apart, since the source would report it as a fault of its own.
                visit(answer).map_err(|error| anyhow::anyhow!("{}", visitor_failed.insert(error)))
            })
        });
        visitor_failed.map_or(outcome, Err)
    }
}
