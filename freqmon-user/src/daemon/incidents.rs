//! The daemon's open and latest incidents: the rules write them, and the history and queries read them.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use freqmon_summary::explain::Explanation;
use parking_lot::Mutex;

use crate::model::incident::{Incident, IncidentId, Listing};

/// Older ones are only in the history.
const MAX_CLOSED: usize = 2000;

#[derive(Default)]
pub(crate) struct IncidentLog(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    entries: HashMap<IncidentId, Entry>,
    /// Oldest first.
    closed: VecDeque<IncidentId>,
}

struct Entry {
    incident: Arc<Incident>,
    is_stored: bool,
}

impl IncidentLog {
    /// Takes the place of the incident's earlier version, and keeps that one's explanation.
    pub fn put(&self, mut incident: Incident) {
        let Inner { entries, closed } = &mut *self.0.lock();
        incident.explanation = entries.get(&incident.id).and_then(|it| it.incident.explanation.clone());
        if entries.get(&incident.id).is_some_and(|it| *it.incident == incident) {
            return;
        }
        closed.extend(incident.end.map(|_| incident.id));
        entries.insert(incident.id, Entry { incident: incident.into(), is_stored: false });
        for id in closed.drain(..closed.len().saturating_sub(MAX_CLOSED)) {
            entries.remove(&id);
        }
    }

    /// One that finds no flood does not replace one that did.
    pub fn explain(&self, id: IncidentId, explanation: Explanation) {
        if let Some(Entry { incident, is_stored }) = self.0.lock().entries.get_mut(&id)
            && (explanation.filter.is_some()
                || incident.explanation.as_ref().is_none_or(|it| it.filter.is_none()))
        {
            (Arc::make_mut(incident).explanation, *is_stored) = (Some(explanation), false);
        }
    }

    pub fn explanation(&self, id: IncidentId) -> Option<Explanation> {
        self.0.lock().entries.get(&id)?.incident.explanation.clone()
    }

    pub fn holds(&self, id: IncidentId) -> bool {
        self.0.lock().entries.contains_key(&id)
    }

    pub fn unstored(&self) -> Vec<Arc<Incident>> {
        self.0.lock().entries.values().filter(|it| !it.is_stored).map(|it| it.incident.clone()).collect()
    }

    pub fn mark_stored(&self, versions: &[Arc<Incident>]) {
        let entries = &mut self.0.lock().entries;
        for version in versions {
            entries.entry(version.id).and_modify(|it| it.is_stored = Arc::ptr_eq(&it.incident, version));
        }
    }

    pub fn list(&self, listing: &mut Listing) {
        let mut all: Vec<_> = self.0.lock().entries.values().map(|it| it.incident.clone()).collect();
        all.sort_by_key(|incident| Reverse(incident.start));
        let _ = all.iter().all(|incident| listing.offer(incident));
    }
}
