//! The names that public items had in release 0.1. Each module re-exports its own, hidden from the documentation.

pub use crate::alerts::RuleEngine as Watcher;
pub use crate::clickhouse::Uploader as Shipper;
pub use crate::history::MinuteBuilder as Diary;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use freqmon_summary::labels::Labels;
use freqmon_summary::{Answer, Invalid, View};

use crate::clickhouse::Server;
use crate::daemon::{Request, Selected};
use crate::history::{History, HistoryFile};
use crate::model::question::Question;
use crate::model::source::{Source, Work, into_invalid};

/// These functions never looked at the request's window.
fn stored(request: &Request) -> Question {
    Question { request: request.clone(), ..Question::default() }
}

struct Borrowed<F>(F);

impl<F: Fn(&Question, &mut Work) -> Result<()> + Send + Sync> Source for Borrowed<F> {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        self.0(question, work)
    }

    fn labels(&self) -> Arc<Labels> {
        Arc::default()
    }
}

pub fn answer_from_file(path: &Path, request: &Request) -> Result<Answer> {
    <dyn Source>::answer(&HistoryFile { path: path.into(), labels: Arc::default() }, &stored(request))
}

pub fn answer_from_clickhouse(
    server: &Server,
    routers: &[glob::Pattern],
    request: &Request,
) -> Result<Answer> {
    let source =
        Borrowed(|question: &Question, work: &mut Work| crate::clickhouse::open(server, question, work));
    <dyn Source>::answer(&source, &Question { routers: routers.to_vec(), ..stored(request) })
}

impl History {
    #[doc(hidden)]
    pub fn answer(&self, request: &Request, counted: &[View]) -> Result<Answer, Invalid> {
        let source = Borrowed(|question: &Question, work: &mut Work| self.read(question, counted, work));
        <dyn Source>::answer(&source, &stored(request)).map_err(into_invalid)
    }

    #[doc(hidden)]
    pub fn select(&self, request: &Request, counted: &[View]) -> Result<Selected, Invalid> {
        Selected::read(&request.query, |work| self.read(&stored(request), counted, work))
    }
}
