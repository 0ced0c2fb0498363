//! When reloads added and removed accounts.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use freqmon_summary::evaluate::AccountChange;
use freqmon_summary::labels::Labels;
use jiff::Timestamp;

pub(super) struct AccountLog {
    /// The labels whose accounts are counted now, and since when.
    pub current: Arc<Labels>,
    pub since: Timestamp,
    pub(super) changes: HashMap<String, Vec<AccountChange>>,
}

impl AccountLog {
    pub(super) fn new(current: Arc<Labels>) -> Self {
        Self { current, since: Timestamp::now(), changes: HashMap::new() }
    }

    /// Called at each flip, which is when the kernel takes a reload's accounts.
    pub(super) fn follow(&mut self, labels: Arc<Labels>) {
        if Arc::ptr_eq(&labels, &self.current) {
            return;
        }
        let (before, time) = (std::mem::replace(&mut self.current, labels), Timestamp::now());
        let [old, new] =
            [&before, &self.current].map(|it| it.accounts().map(|it| &it.name).collect::<HashSet<_>>());
        for &name in old.symmetric_difference(&new) {
            let change = AccountChange { time, is_counted: new.contains(name) };
            self.changes.entry(name.clone()).or_default().push(change);
        }
        self.since = time;
    }

    /// `loaded` are the latest labels, which may still wait for a flip.
    pub(super) fn changes_of(&self, name: &str, loaded: Option<&Arc<Labels>>) -> Vec<AccountChange> {
        let mut changes = self.changes.get(name).cloned().unwrap_or_default();
        let has = |labels: &Labels| labels.accounts().any(|label| label.name == name);
        if changes.is_empty()
            && loaded.is_some_and(|it| !Arc::ptr_eq(it, &self.current))
            && !has(&self.current)
        {
            changes.push(AccountChange { time: Timestamp::now(), is_counted: true });
        }
        changes
    }
}
