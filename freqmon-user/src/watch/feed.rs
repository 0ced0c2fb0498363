//! A thread that asks the questions of `top` every second, of any source.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::Alert;
use freqmon_summary::query::Limit;
use freqmon_summary::{Answer, Query, Window, Windows};
use hyper::Method;
use jiff::Timestamp;

use super::Message;
use crate::api::client::Client;
use crate::api::endpoint::Endpoint;
use crate::drill::Drill;
use crate::model::Request;
use crate::model::alerts::AlertReport;
use crate::model::question::Question;
use crate::model::status::Status;

/// Only the first is shown, and all of them could take 90 MB.
pub(super) const MAX_ALERTS: usize = 100;

pub(super) const fn seconds(count: u64) -> Window {
    Window::Last(Duration::from_secs(count))
}

/// The windows that are always shown.
pub(super) const RECENT: [Window; 3] = [seconds(2), seconds(10), seconds(60)];
const MAX_ROWS: usize = 250;
const PAST_REFRESH: Duration = Duration::from_secs(60);

pub enum Origin {
    Daemon(Client),
    Own(Drill),
}

/// Where a screen gets its answers.
pub(crate) struct Supply {
    pub(super) endpoint: Endpoint,
    /// The options that no key changes.
    pub(super) first: Question,
    /// A count of our own, which lasts as long as this.
    drill: Option<Drill>,
}

impl Supply {
    pub fn of(endpoint: Endpoint, first: Question) -> Self {
        Self { endpoint, first, drill: None }
    }

    /// With the local networks and the names of `question`.
    pub fn with_hosts_of(mut self, question: &Question) -> Self {
        (self.first.local, self.first.names) = (question.local.clone(), question.names.clone());
        self
    }
}

impl From<Origin> for Supply {
    fn from(origin: Origin) -> Self {
        let (endpoint, drill) = match origin {
            Origin::Daemon(client) => (Endpoint::Daemon(client), None),
            Origin::Own(drill) => (Endpoint::Local(drill.state.clone()), Some(drill)),
        };
        Self { endpoint, first: Question::default(), drill }
    }
}

/// One view over several windows.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub request: Request,
    /// [`RECENT`], and then the request's window if it is another. Of the past there is only that one.
    pub answers: Vec<(Window, Answer)>,
    pub is_past: bool,
}

impl Snapshot {
    /// The answer that chooses and orders the rows.
    pub fn ranked(&self) -> &Answer {
        let ranked = self.answers.iter().find(|(window, _)| *window == self.request.window);
        ranked.map_or(self.latest(), |(_, answer)| answer)
    }

    pub fn latest(&self) -> &Answer {
        &self.answers[0].1
    }
}

#[derive(Clone, Default)]
pub(super) enum Content {
    #[default]
    Starting,
    /// The daemon does not answer, for this reason.
    Absent(String),
    Failed(String),
    Figures(Box<Snapshot>),
}

pub(super) struct Update {
    pub feed: u64,
    pub status: Option<Status>,
    pub alerts: Vec<Alert>,
    pub content: Content,
}

/// Dropping it ends the thread, and with it a count of our own.
pub(super) struct Feed {
    pub id: u64,
    requests: Option<Sender<Request>>,
    /// Only a thread that has something to detach is waited for: another may hang on a stopped daemon.
    counter: Option<JoinHandle<()>>,
}

impl Feed {
    pub fn of(supply: Supply, request: &Request, outbox: &Sender<Message>) -> Result<Self> {
        let counts = supply.drill.is_some();
        let mut feed = Self::opening(move || Ok(supply), request, outbox)?;
        feed.counter.take_if(|_| !counts);
        Ok(feed)
    }

    /// Attaching takes a moment, so `open` runs on the thread too.
    pub fn opening(
        open: impl FnOnce() -> Result<Supply> + Send + 'static,
        request: &Request,
        outbox: &Sender<Message>,
    ) -> Result<Self> {
        static FEEDS: AtomicU64 = AtomicU64::new(0);
        let id = FEEDS.fetch_add(1, Ordering::Relaxed);
        let (requests, inbox) = mpsc::channel();
        let (request, outbox) = (request.clone(), outbox.clone());
        let tell = move |update: Update| drop(outbox.send(Message::Update(Box::new(update))));
        let thread = std::thread::Builder::new().name("feed".into()).spawn(move || match open() {
            Ok(supply) => follow(request, &inbox, |request| supply.look(id, request), tell),
            Err(error) => tell(Update::bare(id, Content::Failed(format!("{error:#}")))),
        })?;
        Ok(Self { id, requests: Some(requests), counter: Some(thread) })
    }

    /// Lets the thread end, without waiting for it: it may still be attaching.
    pub fn close(mut self) -> Self {
        self.requests = None;
        self
    }

    pub fn has_ended(&self) -> bool {
        self.counter.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn ask(&self, request: &Request) {
        // A thread that could not attach has said so, and ended.
        self.requests.iter().for_each(|requests| drop(requests.send(request.clone())));
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.requests = None;
        // A panic has been reported already.
        let _ = self.counter.take().map(JoinHandle::join);
    }
}

fn follow(
    mut request: Request,
    inbox: &Receiver<Request>,
    look: impl Fn(&Request) -> Update,
    tell: impl Fn(Update),
) {
    loop {
        let (start, update) = (Instant::now(), look(&request));
        let is_live = match &update.content {
            Content::Figures(snapshot) => !snapshot.is_past,
            _ => update.status.as_ref().is_none_or(Status::is_counting),
        };
        tell(update);
        // The past changes by the minute at most, and can be slow to read.
        let pause = if is_live { until_after_next_flip() } else { (start.elapsed() * 20).max(PAST_REFRESH) };
        match inbox.recv_timeout(pause) {
            Ok(next) => request = inbox.try_iter().last().unwrap_or(next),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

/// Banks flip on whole seconds of the wall clock, and publishing takes a little longer.
fn until_after_next_flip() -> Duration {
    const LAG_MILLISECONDS: i64 = 150;
    Duration::from_millis(
        1000 - (Timestamp::now().as_millisecond() - LAG_MILLISECONDS).rem_euclid(1000) as u64,
    )
}

impl Update {
    fn bare(feed: u64, content: Content) -> Self {
        Self { feed, status: None, alerts: Vec::new(), content }
    }
}

impl Supply {
    fn question(&self, request: Request) -> Question {
        let question = Question::from(request);
        Question {
            look_back: self.first.look_back.or(question.look_back),
            request: question.request,
            ..self.first.clone()
        }
    }

    fn look(&self, feed: u64, request: &Request) -> Update {
        let status = match (self.endpoint.describe(&self.question(request.clone())), &self.endpoint) {
            (Ok(status), _) => status,
            (Err(error), Endpoint::Daemon(_)) => {
                return Update::bare(feed, Content::Absent(format!("{error:#}")));
            }
            (Err(error), Endpoint::Local(_)) => {
                return Update::bare(feed, Content::Failed(format!("{error:#}")));
            }
        };
        let alerts = match &self.endpoint {
            Endpoint::Daemon(client) if !request.is_stored() => {
                client
                    .call::<AlertReport>(Method::GET, &format!("/v1/alerts?k={MAX_ALERTS}"))
                    .unwrap_or_default()
                    .alerts
            }
            _ => Vec::new(),
        };
        let is_long = matches!(request.window, Window::Last(time) if time > Windows::REACH);
        let is_past = request.is_stored() || !status.is_counting() || (is_long && status.history.is_some());
        let content = self
            .snapshot(request, is_past)
            .map_or_else(|error| Content::Failed(format!("{error:#}")), |it| Content::Figures(it.into()));
        Update { feed, status: Some(status), alerts, content }
    }

    fn snapshot(&self, request: &Request, is_past: bool) -> Result<Snapshot> {
        let query = Query { limit: Some(Limit::Rows(MAX_ROWS)), ..request.query.clone() };
        let answer = |window| {
            self.endpoint.answer(&self.question(Request { window, query: query.clone(), ..request.clone() }))
        };
        let recent = if is_past { &[][..] } else { &RECENT };
        let windows = recent.iter().copied().chain(Some(request.window).filter(|it| !recent.contains(it)));
        let answers = windows.map(|window| Ok((window, answer(window)?))).collect::<Result<_>>()?;
        Ok(Snapshot { request: request.clone(), answers, is_past })
    }
}
