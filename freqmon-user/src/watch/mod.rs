//! The live screen. See docs/watch.md.
//!
//! Whatever can wait has a thread: the keyboard, each [`feed`], the resolvers of names. They all write to
//! one channel, and the main thread only updates the [`app`] and draws the [`panels`].

mod app;

mod explanation;
mod feed;
mod level;
mod moves;
mod panels;
mod terminal;
mod trends;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use ratatui::crossterm::event::KeyEvent;

use crate::config::Config;
use crate::model::Request;
use crate::model::status::Status;
use app::{App, Next};
pub use feed::Origin;
pub(crate) use feed::Supply;
use terminal::Screen;
pub use terminal::require_terminal;

#[doc(hidden)]
pub use crate::compat::watch::*;

/// The age of the figures must show even when nothing arrives.
const REDRAW_EVERY: Duration = Duration::from_secs(1);

pub struct Options {
    /// What to show first.
    pub request: Request,
    pub config: Config,
    pub names: bool,
    pub ascii: bool,
}

/// Gives a drill-down its configuration, from the screen's own and the daemon's status.
type DrillConfig = fn(&Config, Option<&Status>) -> Config;

enum Message {
    Key(KeyEvent),
    Update(Box<feed::Update>),
    Redraw,
    Stop,
}

/// Shows the screen until it is closed. `open` runs before the screen opens, so its errors are ordinary ones.
pub(crate) fn show(
    options: Options,
    for_drills: DrillConfig,
    open: impl FnOnce() -> Result<Supply>,
) -> Result<()> {
    let (outbox, inbox) = mpsc::channel();
    let stop = outbox.clone();
    crate::drill::on_interruption(move || drop(stop.send(Message::Stop)))?;
    let ascii = options.ascii;
    let mut app = App::new(options, for_drills, open()?, outbox.clone())?;
    let mut screen = Screen::open(ascii, outbox)?;
    loop {
        app.explanation.iter_mut().for_each(explanation::Explanation::take_result);
        screen.draw(|area, buffer| panels::draw(&app, area, buffer))?;
        let first = match inbox.recv_timeout(REDRAW_EVERY) {
            Ok(message) => message,
            Err(RecvTimeoutError::Timeout) => Message::Redraw,
            Err(RecvTimeoutError::Disconnected) => Message::Stop,
        };
        // Over a slow line, a held key must not queue up frames.
        for message in std::iter::once(first).chain(inbox.try_iter()) {
            match message {
                Message::Key(key) => match app.press(key)? {
                    Next::Draw => {}
                    Next::Repaint => screen.repaint()?,
                    Next::Suspend => screen.suspend()?,
                    Next::Quit => return Ok(()),
                },
                Message::Update(update) => app.apply(*update),
                Message::Redraw => {}
                Message::Stop => return Ok(()),
            }
        }
    }
}
