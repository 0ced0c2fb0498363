//! The screens for when there are no figures yet, or no daemon.

use ratatui::prelude::*;

use super::explain;
use crate::watch::level::Level;

pub fn draw_start(level: &Level, area: Rect, buffer: &mut Buffer) {
    match &level.focus {
        Some(focus) => {
            let command =
                format!("It counts as this command does:\n  {}", level.request.drill_command(&focus.filter));
            explain("Attaching a drill-down…".bold().into(), &[&command], area, buffer);
        }
        None => explain("Asking…".bold().into(), &[], area, buffer),
    }
}

pub fn draw_absence(reason: &str, area: Rect, buffer: &mut Buffer) {
    let advice = "This screen goes on by itself once the daemon answers. To count without one:\n  \
                  sudo freqmon watch --iface IF";
    explain("Waiting for the daemon".bold().yellow().into(), &[reason, advice], area, buffer);
}
