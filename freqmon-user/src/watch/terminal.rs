//! Taking over the terminal, fitting what is drawn to its abilities, and giving it back however things end.

use std::env;
use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::sync::mpsc::Sender;

use anyhow::Result;
use freqmon_summary::refuse;
use log::LevelFilter;
use nix::sys::signal::{Signal, killpg};
use ratatui::crossterm::cursor::Show;
use ratatui::crossterm::event::{self, Event};
use ratatui::crossterm::execute;
use ratatui::crossterm::terminal::{
    EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::prelude::{Buffer, Color, CrosstermBackend, Rect, Terminal};

use super::Message;
use super::panels::glyphs;

pub fn require_terminal() -> Result<()> {
    if !io::stdout().is_terminal() || env::var("TERM").is_ok_and(|name| name == "dumb") {
        refuse!("watch needs a terminal (over ssh, add -t). For a script or a pipe, use `freqmon top`");
    }
    Ok(())
}

pub(super) struct Screen {
    /// Dropping it would panic on a terminal that has gone.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    colour: bool,
    ascii: bool,
}

impl Screen {
    /// Keys go to `outbox` from now on.
    pub fn open(ascii: bool, outbox: Sender<Message>) -> Result<Self> {
        let screen = Self {
            terminal: ManuallyDrop::new(Terminal::new(CrosstermBackend::new(BufWriter::new(io::stdout())))?),
            colour: env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            // Consoles and serial lines lack the block characters.
            ascii: ascii || env::var("TERM").is_ok_and(|name| name == "linux" || name.starts_with("vt")),
        };
        // What the log would say is among the notices.
        if io::stderr().is_terminal() {
            log::set_max_level(LevelFilter::Off);
        }
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new({
            let outbox = outbox.clone();
            move |panic| {
                leave();
                report(panic);
                let _ = outbox.send(Message::Stop);
            }
        }));
        enter()?;
        std::thread::Builder::new().name("keyboard".into()).spawn(move || read_keys(&outbox))?;
        Ok(screen)
    }

    pub fn draw(&mut self, paint: impl FnOnce(Rect, &mut Buffer)) -> Result<()> {
        self.terminal.draw(|frame| {
            paint(frame.area(), frame.buffer_mut());
            for cell in &mut frame.buffer_mut().content {
                if !self.colour {
                    cell.set_fg(Color::Reset).set_bg(Color::Reset);
                }
                if self.ascii && !cell.symbol().is_ascii() {
                    cell.set_char(glyphs::in_ascii(cell.symbol()));
                }
            }
        })?;
        Ok(())
    }

    /// Makes the next frame a whole one.
    pub fn repaint(&mut self) -> Result<()> {
        let size = self.terminal.size()?;
        Ok(self.terminal.resize(size.into())?)
    }

    /// What Ctrl-Z does where the terminal is not raw.
    pub fn suspend(&mut self) -> Result<()> {
        leave();
        killpg(nix::unistd::getpgrp(), Signal::SIGTSTP)?;
        enter()?;
        self.repaint()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        leave();
    }
}

fn enter() -> io::Result<()> {
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen)
}

/// It fails only on a terminal that has gone.
fn leave() {
    let _ = execute!(io::stdout(), LeaveAlternateScreen, Show);
    let _ = disable_raw_mode();
}

fn read_keys(outbox: &Sender<Message>) {
    while let Ok(event) = event::read() {
        let _ = outbox.send(if let Event::Key(key) = event { Message::Key(key) } else { Message::Redraw });
    }
    let _ = outbox.send(Message::Stop);
}
