//! `/metrics`, for Prometheus. A scrape is computed afresh, so a key that leaves the top leaves no series.

mod exposition;
mod health;
mod traffic;

use anyhow::Result;

use crate::daemon::{Request, State};
use exposition::Exposition;

pub(super) fn scrape(state: &State, request: &Request) -> Result<Exposition> {
    let mut out = Exposition::default();
    let status = state.status();
    traffic::totals(&mut out, state, &status)?;
    traffic::top_keys(&mut out, state, request)?;
    health::interfaces(&mut out, &status);
    health::daemon(&mut out, &status);
    health::storage(&mut out, &status);
    health::alerts(&mut out, &state.board.alerts());
    Ok(out)
}
