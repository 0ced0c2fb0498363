//! One level of the screen, the whole link or a drill-down: what it asks, and what it has heard.

use std::time::{Duration, Instant};

use freqmon_summary::KeySpec;
use freqmon_summary::answer::{AnswerRow, Direction};
use freqmon_summary::filter::PacketFilter;

use super::feed::{Content, Feed, Snapshot, Update};
use super::trends::Trends;
use crate::model::status::Status;
use crate::model::{InterfaceName, Request};

pub(super) struct Level {
    pub request: Request,
    /// What a drill-down counts.
    pub focus: Option<Focus>,
    /// None while a deeper drill-down has this one's place in the kernel.
    pub feed: Option<Feed>,
    pub live: Picture,
    paused: Option<Picture>,
    /// The key under the cursor, which moves with it. Without one, the cursor is on the first row.
    cursor: Option<String>,
    /// When the figures last moved on.
    fresh: Instant,
}

#[derive(Clone, Default)]
pub(super) struct Picture {
    pub status: Option<Status>,
    pub content: Content,
    pub trends: Trends,
}

impl Picture {
    pub fn snapshot(&self) -> Option<&Snapshot> {
        if let Content::Figures(snapshot) = &self.content { Some(snapshot) } else { None }
    }
}

/// Some of the packets, and the keys that can still tell them apart.
#[derive(Clone)]
pub(super) struct Focus {
    pub interfaces: Vec<InterfaceName>,
    pub direction: Direction,
    pub filter: PacketFilter,
    pub keys: Vec<KeySpec>,
}

impl Level {
    pub fn new(request: Request, focus: Option<Focus>) -> Self {
        Self {
            request,
            focus,
            feed: None,
            live: Picture::default(),
            paused: None,
            cursor: None,
            fresh: Instant::now(),
        }
    }

    pub fn picture(&self) -> &Picture {
        self.paused.as_ref().unwrap_or(&self.live)
    }

    pub fn is_past(&self) -> bool {
        self.live.snapshot().is_some_and(|snapshot| snapshot.is_past)
    }

    pub fn is_paused(&self) -> bool {
        self.paused.is_some()
    }

    pub fn toggle_pause(&mut self) {
        self.paused = self.paused.is_none().then(|| self.live.clone());
    }

    /// How old the figures are, if newer ones are overdue.
    pub fn overdue(&self) -> Option<Duration> {
        const GRACE_SECONDS: f64 = 3.0;
        let interval = self.live.status.as_ref().filter(|_| !self.is_past())?.interval_seconds;
        Some(self.fresh.elapsed()).filter(|age| age.as_secs_f64() > 1.5 * interval + GRACE_SECONDS)
    }

    pub fn follow(&mut self, feed: Feed) {
        (self.feed, self.live, self.paused) = (Some(feed), Picture::default(), None);
    }

    pub fn apply(&mut self, Update { status, content, .. }: Update) {
        let Picture { content: before, trends, .. } = &mut self.live;
        let before = if let Content::Figures(before) = before { Some(&**before) } else { None };
        let end = |snapshot: &Snapshot| snapshot.latest().window.end;
        match &content {
            Content::Figures(now) => {
                if before.is_none_or(|before| end(before) != end(now)) {
                    self.fresh = Instant::now();
                }
                trends.follow(before, now);
            }
            _ => self.fresh = Instant::now(),
        }
        (self.live.status, self.live.content) = (status, content);
    }

    fn rows(&self) -> &[AnswerRow] {
        self.picture().snapshot().map_or(&[], |snapshot| &snapshot.ranked().rows)
    }

    pub fn cursor(&self) -> usize {
        self.rows().iter().position(|row| Some(&row.key) == self.cursor.as_ref()).unwrap_or(0)
    }

    pub fn chosen(&self) -> Option<&AnswerRow> {
        self.rows().get(self.cursor())
    }

    pub fn move_cursor(&mut self, rows: isize) {
        let place = self.cursor().saturating_add_signed(rows).min(self.rows().len().saturating_sub(1));
        self.cursor = self.rows().get(place).filter(|_| place > 0).map(|row| row.key.clone());
    }

    /// Asks something else.
    pub fn change(&mut self, request: Request) {
        (self.request, self.paused) = (request, None);
        self.feed.iter().for_each(|feed| feed.ask(&self.request));
    }
}
