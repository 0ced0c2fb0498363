//! What the thread that reloads and runs the rules shares with queries.

use std::sync::Arc;

use freqmon_summary::labels::Labels;
use parking_lot::Mutex;

use crate::model::alerts::{AlertReport, RuleFigures};
use crate::model::status::ConfigStatus;

/// What follows from the configuration file now: its labels, its alerts and its status.
#[derive(Default)]
pub struct ConfigState(Mutex<Current>);

#[derive(Default)]
struct Current {
    labels: Arc<Labels>,
    alerts: Arc<AlertReport>,
    /// One for each rule in `alerts`.
    figures: Arc<[RuleFigures]>,
    config: Option<ConfigStatus>,
}

impl ConfigState {
    pub(super) fn new(labels: Arc<Labels>) -> Self {
        Self(Mutex::new(Current { labels, ..Current::default() }))
    }

    pub fn labels(&self) -> Arc<Labels> {
        self.0.lock().labels.clone()
    }

    pub fn alerts(&self) -> Arc<AlertReport> {
        self.0.lock().alerts.clone()
    }

    pub(crate) fn rules(&self) -> (Arc<AlertReport>, Arc<[RuleFigures]>) {
        let current = self.0.lock();
        (current.alerts.clone(), current.figures.clone())
    }

    pub(super) fn rules_keep_up(&self) -> bool {
        !self.0.lock().figures.iter().any(|rule| rule.is_behind)
    }

    pub(super) fn config(&self) -> Option<ConfigStatus> {
        self.0.lock().config.clone()
    }

    pub(crate) fn set(&self, labels: Arc<Labels>, config: Option<ConfigStatus>) {
        let mut current = self.0.lock();
        (current.labels, current.config) = (labels, config);
    }

    pub(crate) fn set_alerts(&self, report: AlertReport, figures: Arc<[RuleFigures]>) {
        let (mut alerts, mut current) = (Arc::new(report), self.0.lock());
        std::mem::swap(&mut current.alerts, &mut alerts);
        current.figures = figures;
        // The old report is freed after the lock, since it can be large.
        drop(current);
    }

    pub(crate) fn set_reload_error(&self, error: String) {
        self.0.lock().config.iter_mut().for_each(|status| status.error = Some(error.clone()));
    }
}
