//! `/metrics`, for Prometheus. The top keys are computed anew for each scrape, so a key that leaves the top leaves no series.

mod exposition;
mod health;
mod slow;
mod traffic;

use std::sync::Arc;

use anyhow::Result;

use crate::daemon::State;
use crate::model::Request;
use exposition::Exposition;
pub(super) use slow::SlowScrapes;

pub(super) fn scrape(state: &Arc<State>, request: &Request, slow: &Arc<SlowScrapes>) -> Result<Exposition> {
    let (for_later, asked) = (state.clone(), request.clone());
    let mut out = slow.get(request, move || {
        let mut out = Exposition::default();
        traffic::skipped(&mut out, &for_later)?;
        traffic::top_keys(&mut out, &for_later, &asked)?;
        Ok(out)
    })?;
    let status = state.status();
    traffic::totals(&mut out, &status);
    health::interfaces(&mut out, &status);
    health::daemon(&mut out, &status);
    health::storage(&mut out, &status);
    let (report, figures) = state.board.rules();
    health::alerts(&mut out, &report, &figures);
    Ok(out)
}
