//! Where a command sends its questions.

use std::sync::Arc;

use anyhow::Result;
use freqmon_summary::Answer;
use hyper::Method;
use serde::{Deserialize, Serialize};

use super::client::Client;
use super::parameters::encode_question;
use crate::model::question::Question;
use crate::model::source::Source;
use crate::model::status::Status;

/// The reply of `/v1/periods`.
#[derive(Serialize, Deserialize)]
pub(super) struct Periods {
    pub schema: u32,
    /// Oldest first.
    pub answers: Vec<Answer>,
    /// About them all.
    pub warnings: Vec<String>,
}

#[derive(Clone)]
pub(crate) enum Endpoint {
    /// The daemon evaluates, since only it has its windows.
    Daemon(Client),
    Local(Arc<dyn Source>),
}

impl Endpoint {
    pub fn answer(&self, question: &Question) -> Result<Answer> {
        question.names.refresh()?;
        match self {
            Self::Daemon(client) => {
                let route = if question.query.key.is_some() { "get" } else { "top" };
                let answer =
                    client.call(Method::GET, &format!("/v1/{route}?{}", encode_question(question)))?;
                Ok(named(client.show_networks(answer), question))
            }
            Self::Local(source) => source.answer_to_show(question),
        }
    }

    /// Gives `visit` the answer for each period, or the one answer without `every`. Returns the warnings that are
    /// about them all.
    pub fn answers(
        &self,
        question: &Question,
        mut visit: impl FnMut(Answer) -> Result<()>,
    ) -> Result<Vec<String>> {
        question.names.refresh()?;
        match self {
            Self::Local(source) => source.answers(question, visit),
            _ if question.every.is_none() => visit(self.answer(question)?).map(|()| Vec::new()),
            Self::Daemon(client) => {
                let periods: Periods =
                    client.call(Method::GET, &format!("/v1/periods?{}", encode_question(question)))?;
                periods
                    .answers
                    .into_iter()
                    .map(|it| named(client.show_networks(it), question))
                    .try_for_each(visit)
                    .map(|()| periods.warnings)
            }
        }
    }

    pub fn describe(&self, question: &Question) -> Result<Status> {
        match self {
            Self::Daemon(client) => client.status(),
            Self::Local(source) => source.describe(question),
        }
    }
}

/// A daemon knows nothing of the asker's names.
fn named(mut answer: Answer, question: &Question) -> Answer {
    question.names.apply(&mut answer);
    answer
}
