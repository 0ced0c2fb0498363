//! The answers that commands and routes ask of any source: split by location if the key says so, and with names.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::evaluate::Series;
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::{Answer, refuse};

use super::incident::{IncidentId, IncidentList, Listing};
use super::question::Question;
use super::source::Source;
use super::{nat, split};

impl dyn Source + '_ {
    pub fn answer(&self, question: &Question) -> Result<Answer> {
        match question.split() {
            Some(split) => split::answer(self, question, split),
            None => self.unsplit_answer(question),
        }
    }

    fn name_rows(&self, question: &Question, answer: &mut Answer) {
        self.names().apply(answer);
        question.names.apply(answer);
    }

    /// With what is for a person, and not for a rule or a metric: host names, and the notice of a NAT.
    pub fn answer_to_show(&self, question: &Question) -> Result<Answer> {
        let mut answer = self.answer(question)?;
        self.name_rows(question, &mut answer);
        answer.warnings.extend(nat::notice(self, question, &answer));
        Ok(answer)
    }

    /// Gives `visit` the answer for each period as it is made, or the one answer without [`Question::every`].
    /// Returns the warnings that are about them all.
    pub fn answers(
        &self,
        question: &Question,
        mut visit: impl FnMut(Answer) -> Result<()>,
    ) -> Result<Vec<String>> {
        if question.every.is_none() {
            return visit(self.answer_to_show(question)?).map(|()| Vec::new());
        }
        if question.peak || question.summary {
            refuse!("--every gives many answers, and --peak and --save are about one: use one or the other");
        }
        let visit_named = |mut answer| {
            self.name_rows(question, &mut answer);
            visit(answer)
        };
        let Some(split) = question.split() else { return self.unsplit_answers(question, visit_named) };
        let (answers, warnings) = split::answers(self, question, split)?;
        answers.into_iter().try_for_each(visit_named).map(|()| warnings)
    }

    pub fn series(&self, mut question: Question) -> Result<Series> {
        if question.peak || question.summary {
            refuse!("a series takes neither peak nor summary: ask /v1/top for those");
        }
        if question.query.prefixes.is_some() {
            refuse!("a series follows one view: in place of prefixes, use by=src/24 or by=dst/24");
        }
        question.request.query.limit.get_or_insert(Limit::Rows(DEFAULT_ROWS));
        let mut series = match question.split() {
            Some(split) => split::series(self, &question, split)?,
            None => {
                let least = *question.every.get_or_insert(Duration::ZERO);
                self.evaluate(&question, |evaluator| evaluator.series(least))?
            }
        };
        self.name_rows(&question, &mut series.answer);
        series.answer.warnings.extend(nat::notice(self, &question, &series.answer));
        Ok(series)
    }

    /// Those that overlap the question's span, or the one with this `id` at any time.
    pub fn incidents(&self, question: &Question, id: Option<IncidentId>) -> Result<IncidentList> {
        let mut listing = Listing::new(question, id)?;
        self.list_incidents(&mut listing)?;
        let list = listing.finish();
        if list.incidents.is_empty() && !question.interfaces.is_empty() {
            // An interface that the source does not know is refused, and not said to have had no incidents.
            self.open(question, &mut |_| Ok(()))?;
        }
        Ok(list)
    }
}
