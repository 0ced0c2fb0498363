//! `run --until-confidence`: the daemon ends with its answer.

use std::io::IsTerminal;
use std::sync::Arc;

use anyhow::Result;
use freqmon_summary::Window;

use crate::daemon::State;
use crate::model::Request;
use crate::output::{Format, Printer};

/// Prints the first view's answer once it is sure enough. Without the flag, it never completes.
pub(super) async fn confident(state: Arc<State>) -> Result<()> {
    let Some(wanted) = state.settings.counting.options.until_confidence else {
        return std::future::pending().await;
    };
    loop {
        tokio::time::sleep(state.settings.interval).await;
        let (state, request) = (state.clone(), Request { window: Window::All, ..Request::default() });
        let answer = tokio::task::spawn_blocking(move || state.answer(&request)).await??;
        if answer.confidence >= wanted.0 {
            let format = if std::io::stdout().is_terminal() { Format::Table } else { Format::Json };
            return Printer::new(format).print(&answer);
        }
    }
}
