//! The screen's state, and what each key does to it.

use std::sync::mpsc::Sender;

use anyhow::Result;
use freqmon_summary::alerts::Alert;
use freqmon_summary::{Counting, Invalid};
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::explanation::Explanation;
use super::feed::{Feed, Origin, Supply, Update};
use super::level::{Focus, Level};
use super::{DrillConfig, Message, Options};
use crate::api::endpoint::Endpoint;
use crate::config::Config;
use crate::drill::{Drill, DrillSettings};
use crate::model::question::Question;
use crate::names::Resolver;

const PAGE_ROWS: isize = 10;

pub(super) struct App {
    /// It keeps running under the drill-downs, for its alerts and trends.
    link: Level,
    drills: Vec<Level>,
    /// Drill-downs that may not have detached yet.
    closing: Vec<Feed>,
    pub alerts: Vec<Alert>,
    pub names: Option<Resolver>,
    pub help: bool,
    pub explanation: Option<Explanation>,
    endpoint: Endpoint,
    /// Why the last key did nothing.
    pub remark: Option<String>,
    config: Config,
    for_drills: DrillConfig,
    /// The options that no key changes.
    first: Question,
    outbox: Sender<Message>,
}

pub(super) enum Next {
    Draw,
    Repaint,
    Suspend,
    Quit,
}

impl App {
    pub fn new(
        options: Options,
        for_drills: DrillConfig,
        supply: Supply,
        outbox: Sender<Message>,
    ) -> Result<Self> {
        let mut link = Level::new(options.request, None);
        let first = supply.first.clone();
        let endpoint = supply.endpoint.clone();
        link.follow(Feed::of(supply, &link.request, &outbox)?);
        let names = options.names.then(|| resolver(&outbox)).transpose()?;
        let config = options.config;
        Ok(Self {
            link,
            drills: Vec::new(),
            closing: Vec::new(),
            alerts: Vec::new(),
            names,
            help: false,
            explanation: None,
            endpoint,
            remark: None,
            config,
            for_drills,
            first,
            outbox,
        })
    }

    pub fn level(&self) -> &Level {
        self.drills.last().unwrap_or(&self.link)
    }

    fn level_mut(&mut self) -> &mut Level {
        self.drills.last_mut().unwrap_or(&mut self.link)
    }

    pub fn apply(&mut self, mut update: Update) {
        let is_for = |level: &Level| level.feed.as_ref().is_some_and(|feed| feed.id == update.feed);
        if is_for(&self.link) {
            self.alerts = std::mem::take(&mut update.alerts);
            self.link.apply(update);
        } else if is_for(self.level()) {
            self.level_mut().apply(update);
        }
    }

    pub fn press(&mut self, key: KeyEvent) -> Result<Next> {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return Ok(match key.code {
                KeyCode::Char('c' | '\\' | '4') => Next::Quit,
                KeyCode::Char('z') => Next::Suspend,
                KeyCode::Char('l') => Next::Repaint,
                _ => Next::Draw,
            });
        }
        self.remark = None;
        let closed_help = std::mem::take(&mut self.help);
        match key.code {
            KeyCode::Char('q' | 'Q') => return Ok(Next::Quit),
            _ if closed_help => {}
            code if self.explanation.is_some() => self.scroll_explanation(code),
            code => {
                if let Err(error) = self.obey(code) {
                    self.remark = Some(error.downcast::<Invalid>()?.0);
                }
            }
        }
        Ok(Next::Draw)
    }

    /// Any key that does not scroll closes it.
    fn scroll_explanation(&mut self, code: KeyCode) {
        match (code, &mut self.explanation) {
            (KeyCode::Up | KeyCode::Char('k'), Some(shown)) => {
                shown.scrolled = shown.scrolled.saturating_sub(1)
            }
            (KeyCode::Down | KeyCode::Char('j'), Some(shown)) => {
                shown.scrolled += u16::from(usize::from(shown.scrolled) + 1 < shown.text.lines().count())
            }
            _ => self.explanation = None,
        }
    }

    fn obey(&mut self, code: KeyCode) -> Result<()> {
        let step = if matches!(code, KeyCode::Char('A'..='Z')) { -1 } else { 1 };
        let level = self.level_mut();
        match code {
            KeyCode::Char('v' | 'V') => level.change(level.with_next_view(step)?),
            KeyCode::Char('i' | 'I') => level.change(level.with_next_interface(step)?),
            KeyCode::Char('d' | 'D') => level.change(level.with_next_direction(step)?),
            KeyCode::Char('w' | 'W') => level.change(level.with_next_window(step)?),
            KeyCode::Char('m' | 'M') => {
                level.change(level.with_other_metric()?);
                self.count_deepest()?;
            }
            KeyCode::Char('p' | 'P' | ' ') => level.toggle_pause(),
            KeyCode::Up | KeyCode::Char('k') => level.move_cursor(-1),
            KeyCode::Down | KeyCode::Char('j') => level.move_cursor(1),
            KeyCode::PageUp => level.move_cursor(-PAGE_ROWS),
            KeyCode::PageDown => level.move_cursor(PAGE_ROWS),
            KeyCode::Home | KeyCode::Char('g') => level.move_cursor(isize::MIN),
            KeyCode::End | KeyCode::Char('G') => level.move_cursor(isize::MAX),
            KeyCode::Enter | KeyCode::Right => {
                let deeper = level.deeper()?;
                self.drills.push(deeper);
                self.count_deepest()?;
            }
            KeyCode::Esc | KeyCode::Backspace | KeyCode::Left => {
                self.closing.extend(self.drills.pop().and_then(|level| level.feed).map(Feed::close));
                self.count_deepest()?;
            }
            KeyCode::Char('n' | 'N') => {
                self.names = self.names.is_none().then(|| resolver(&self.outbox)).transpose()?;
            }
            KeyCode::Char('e' | 'E') => {
                let (endpoint, outbox) = (self.endpoint.clone(), self.outbox.clone());
                self.explanation = Some(Explanation::start(endpoint, &self.first, &self.link, outbox)?);
            }
            KeyCode::Char('?' | 'h') | KeyCode::F(1) => self.help = true,
            _ => {}
        }
        Ok(())
    }

    /// Each drill-down costs every packet some time, so only the one on the screen counts.
    fn count_deepest(&mut self) -> Result<()> {
        self.closing.retain(|feed| !feed.has_ended());
        self.closing.extend(self.drills.iter_mut().filter_map(|level| level.feed.take()).map(Feed::close));
        let Some(level) = self.drills.last_mut() else { return Ok(()) };
        let Some(Focus { interfaces, direction, filter, keys }) = level.focus.clone() else {
            return Ok(());
        };
        let usual = Counting::new(Counting::views_of(&keys, &[level.view().1]), rand::random());
        let order = DrillSettings { interfaces, direction, counting: Counting { filter, ..usual } };
        let (for_drills, config, daemon) =
            (self.for_drills, self.config.clone(), self.link.live.status.clone());
        let first = self.first.clone();
        let open = move || {
            let drill = Drill::start(order, &for_drills(&config, daemon.as_ref()))?;
            Ok(Supply::from(Origin::Own(drill)).with_hosts_of(&first))
        };
        level.follow(Feed::opening(open, &level.request, &self.outbox)?);
        Ok(())
    }
}

fn resolver(outbox: &Sender<Message>) -> Result<Resolver> {
    let outbox = outbox.clone();
    Resolver::start(move || drop(outbox.send(Message::Redraw)))
}
