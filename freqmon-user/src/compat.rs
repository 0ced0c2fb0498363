//! The names that public items had in release 0.1. Each module re-exports its own, hidden from the documentation.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use freqmon_summary::filter::Term;
use freqmon_summary::labels::Labels;
use freqmon_summary::selection::Selection;
use freqmon_summary::{Answer, Invalid, View};

use crate::cli::run::daemon::Access;
use crate::clickhouse::Server;
use crate::config::Config;
use crate::daemon::{Outlet, Past, Selected};
use crate::history::{History, HistoryFile};
use crate::model::question::Question;
use crate::model::source::{Source, Work, into_invalid};
use crate::model::{LinkOptions, Request, Settings};
use crate::watch::{Options, Origin};

impl crate::cli::flags::SelectionFlags {
    /// Those of the flags' conditions that release 0.1 knew.
    #[doc(hidden)]
    pub fn selection(&self) -> Selection {
        let plain = |terms: &[Term]| terms.iter().filter_map(|term| term.to_string().parse().ok()).collect();
        Selection { only: plain(self.filter().only()), except: plain(self.filter().except()) }
    }
}

pub mod alerts {
    pub use crate::alerts::RuleEngine as Watcher;
    pub use crate::model::alerts::{ActionStatus, AlertReport as Report, RuleStatus};
    pub use crate::model::{Action, Target};
}

pub mod alert_output {
    pub use crate::model::alerts::{document, headline, sentence};
}

pub mod attach {
    pub use crate::model::{Hook, HookChoice};
}

pub mod clickhouse {
    pub use super::answer_from_clickhouse as answer;
    pub use crate::clickhouse::Uploader as Shipper;
}

pub mod daemon {
    pub use super::run_daemon as run;
    pub use crate::cli::run::daemon::Access;
    pub use crate::cli::run::reload::defer_hangups;
    pub use crate::model::{InterfaceName, Reading, Request, Scope, Settings, Sink, SourceFacts};

    pub mod status {
        pub use crate::model::status::{MemoryStatus as Memory, *};
    }
}

pub mod doctor {
    pub use crate::doctor::Diagnosis as Report;
}

pub mod history {
    pub use super::answer_from_file;
    pub use crate::history::MinuteBuilder as Diary;
    pub use crate::model::time;

    pub mod saved {
        pub use crate::model::summary_file::{encode, from_hex, to_hex};
        pub use crate::saved::{merge, write};
    }
}

pub mod output {
    pub use crate::model::units;
}

pub mod watch {
    pub use super::run_watch as run;
}

pub fn run_daemon(
    settings: Settings,
    access: Access,
    config: Config,
    open_outlets: impl FnOnce(&Settings) -> Result<Vec<Box<dyn Outlet>>>,
) -> Result<()> {
    crate::cli::run::daemon::run(settings, LinkOptions::default(), access, config, open_outlets)
}

pub fn run_watch(options: Options, open: impl FnOnce() -> Result<Origin>) -> Result<()> {
    crate::watch::show(options, Config::or_that_of, || open().map(Into::into))
}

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
