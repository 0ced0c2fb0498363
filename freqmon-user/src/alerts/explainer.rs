//! The thread that explains a daemon's incidents, so that no rule waits for that.

use std::net::IpAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, Thread};
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::explain::{Explanation, Prefix};
use freqmon_summary::filter::Match;
use freqmon_summary::{Query, Window};
use jiff::Timestamp;

use crate::daemon::{State, failure};
use crate::model::Request;
use crate::model::incident::Incident;
use crate::model::question::Question;
use crate::model::source::Source;
use crate::model::units::printable;

const MAX_WAITING: usize = 4;
/// The span starts this long before the incident, so that the rise is in it.
const LEAD: Duration = Duration::from_secs(30);
const LONGEST_SPAN: Duration = Duration::from_secs(30 * 60);

/// Once dropped, its thread ends.
pub(super) struct Explainer(SyncSender<Job>);

struct Job {
    incident: Incident,
    request: Request,
    is_done: Arc<AtomicBool>,
    asker: Thread,
}

impl Explainer {
    pub fn start(state: Arc<State>) -> Result<Self> {
        let (jobs, inbox) = mpsc::sync_channel::<Job>(MAX_WAITING);
        // Under this name a panic costs one explanation, and not the daemon.
        thread::Builder::new().name(failure::QUERY_THREAD.into()).spawn(move || {
            for Job { incident, request, is_done, asker } in inbox {
                let _ = catch_unwind(AssertUnwindSafe(|| explain(&state, &incident, request)));
                is_done.store(true, Ordering::Release);
                asker.unpark();
            }
        })?;
        Ok(Self(jobs))
    }

    /// Never waits, and returns None if too many do. When the explanation is in the daemon's incidents or has failed,
    /// the flag is set and this thread is unparked.
    pub fn ask(&self, incident: &Incident, traffic: Request) -> Option<Arc<AtomicBool>> {
        let is_done = Arc::<AtomicBool>::default();
        let job = Job {
            incident: incident.clone(),
            request: traffic,
            is_done: is_done.clone(),
            asker: thread::current(),
        };
        self.0.try_send(job).ok().map(|()| is_done)
    }
}

fn explain(state: &State, incident: &Incident, Request { interfaces, direction, .. }: Request) {
    let age = Duration::try_from(Timestamp::now().duration_since(incident.start)).unwrap_or_default();
    let window = Window::Last(LONGEST_SPAN.min(age + LEAD));
    let question = Request { interfaces, direction, window, ..Request::default() }.into();
    let subject = format!("alert {} for {}", incident.rule, incident.subject());
    match <dyn Source>::explain(state, &question, incident.target()) {
        Ok(explanation) if is_about_others(state, &question, incident, &explanation) == Some(true) => {
            log::debug!("{}", printable(&format!("{subject} is not explained: the flood goes elsewhere")));
        }
        Ok(explanation) => {
            if let Some(filter) = &explanation.filter {
                let (cause, filter) = (explanation.headline(), &filter.expression);
                log::info!("{}", printable(&format!("{subject} is {cause}; filter: {filter}")));
            }
            state.incidents.explain(incident.id, explanation);
        }
        Err(error) => log::debug!("{}", printable(&format!("{subject} is not explained: {error:#}"))),
    }
}

/// An incident that names only a source is explained from the whole link, where the flood may be another's. That is
/// so if the source's largest destination is no target of it.
fn is_about_others(
    state: &State,
    question: &Question,
    incident: &Incident,
    found: &Explanation,
) -> Option<bool> {
    if incident.target().is_some() || found.filter.is_none() {
        return None;
    }
    let Prefix(source) = incident.fields.src.as_ref()?.parse().ok()?;
    let mut question =
        Question { filter: format!("src net {source}").parse::<Match>().ok()?.into(), ..question.clone() };
    question.request.query =
        Query { by: "dst".parse().ok(), metric: Some(incident.metric), ..Query::default() };
    let answer = <dyn Source>::answer(state, &question).ok()?;
    let destination: IpAddr = answer.rows.first()?.fields.dst.as_ref()?.parse().ok()?;
    Some(!found.floods().any(|vector| vector.target.0.contains(&destination)))
}
