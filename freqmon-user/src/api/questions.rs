//! The routes that ask a source, whichever it is.

use std::sync::Arc;

use anyhow::Result;
use axum::extract::RawQuery;
use axum::routing::{MethodRouter, get};
use axum::{Extension, Json, Router};
use freqmon_summary::answer::SCHEMA;
use freqmon_summary::{Answer, refuse};
use serde::Serialize;

use super::endpoint::{Endpoint, Periods};
use super::{parameters, report, respond};
use crate::model::question::Question;
use crate::model::source::Source;

/// Limits on one reply of `/v1/periods`, which is held in memory whole.
const MAX_PERIODS: usize = 20_000;
const MAX_ROWS: usize = 100_000;

pub(crate) fn routes(source: &Arc<dyn Source>) -> Router {
    Router::new()
        .route("/v1/top", ask(source, top))
        .route("/v1/get", ask(source, one_key))
        .route("/v1/explain", super::explain::route(Endpoint::Local(source.clone())))
        .route("/v1/incidents", super::incidents::route(source))
        .route("/v1/periods", ask(source, periods))
        .route("/v1/series", ask(source, |source, question| source.series(question)))
        .route("/v1/report", report::route(Endpoint::Local(source.clone())))
}

fn ask<T: Serialize + 'static>(
    source: &Arc<dyn Source>,
    answer: fn(&dyn Source, Question) -> Result<T>,
) -> MethodRouter {
    let source = source.clone();
    // `serve` adds a question of its own flags to each request.
    get(move |flags: Option<Extension<Question>>, RawQuery(text): RawQuery| {
        respond(move || {
            let mut question = parameters::decode_question(&text.unwrap_or_default())?;
            if let Some(Extension(Question { local, names, .. })) = flags {
                question.names = names;
                if question.local.is_empty() {
                    question.local = local;
                }
            }
            Ok(Json(answer(&*source, question)?))
        })
    })
}

fn top(source: &dyn Source, question: Question) -> Result<Answer> {
    if question.query.key.is_some() {
        refuse!("/v1/top takes no value: use /v1/get for one key");
    }
    one_answer(source, &question)
}

fn one_key(source: &dyn Source, question: Question) -> Result<Answer> {
    if question.query.key.is_none() {
        refuse!("/v1/get needs the key to look up, as in /v1/get?value=192.0.2.7");
    }
    one_answer(source, &question)
}

fn one_answer(source: &dyn Source, question: &Question) -> Result<Answer> {
    if question.every.is_some() {
        refuse!("every gives many answers: ask /v1/periods or /v1/series");
    }
    source.answer_to_show(question)
}

fn periods(source: &dyn Source, question: Question) -> Result<Periods> {
    if question.every.is_none() {
        refuse!("/v1/periods needs their length, as in /v1/periods?every=1m&window=1h");
    }
    let (mut answers, mut rows) = (Vec::new(), 0);
    let warnings = source.answers(&question, |answer| {
        rows += answer.rows.len();
        if answers.len() == MAX_PERIODS || rows > MAX_ROWS {
            refuse!(
                "one reply holds at most {MAX_PERIODS} periods and {MAX_ROWS} rows: ask for a longer --every, a \
                 shorter span or fewer rows, or read the history with --history FILE"
            );
        }
        answers.push(answer);
        Ok(())
    })?;
    Ok(Periods { schema: SCHEMA, answers, warnings })
}
