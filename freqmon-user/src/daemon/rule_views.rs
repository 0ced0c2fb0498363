//! The windows of the views that have a filter of their own, or that a reload has added.
//!
//! They are apart from the other windows, and only those without a filter join the readings, so no sink can take a
//! filtered one for a view of the whole link.

use std::time::Duration;

use freqmon_summary::counting::RuleView;
use freqmon_summary::windows::Part;
use freqmon_summary::{Counting, Slot, Span, Summary, View, Window, Windows};
use parking_lot::Mutex;

/// One interval of one source and direction.
pub(crate) type Harvested = Vec<(RuleView, Summary)>;

#[derive(Default)]
pub(crate) struct RuleViews(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    wanted: Vec<RuleView>,
    /// Why the kernel does not count all that are wanted.
    failure: Option<String>,
    /// With windows for each source and direction, in the order of the readings.
    counted: Vec<(RuleView, Vec<Windows>)>,
}

impl RuleViews {
    /// The follower then gives the kernel new counters.
    pub fn want(&self, views: Vec<RuleView>) {
        self.0.lock().wanted = views;
    }

    pub(super) fn wanted(&self) -> Vec<RuleView> {
        self.0.lock().wanted.clone()
    }

    pub(super) fn set_failure(&self, failure: Option<String>) {
        self.0.lock().failure = failure;
    }

    /// Why this view is wanted and not counted, unless it is only on its way.
    pub(super) fn failure_of(&self, view: &RuleView) -> Option<String> {
        let Inner { wanted, failure, counted } = &*self.0.lock();
        failure.clone().filter(|_| wanted.contains(view) && counted.iter().all(|(known, _)| known != view))
    }

    /// Those that anyone may ask for.
    pub(super) fn unfiltered(&self) -> Vec<View> {
        self.0.lock().counted.iter().filter(|(it, _)| it.filter.is_empty()).map(|(it, _)| it.view).collect()
    }

    /// A view's windows start when all `points` (interfaces and directions) have it, so that they cover the same time.
    /// Returns for each the summaries of the views that have no filter.
    pub(super) fn push(&self, span: Span, interval: Duration, points: Vec<Harvested>) -> Vec<Vec<Summary>> {
        let counted = &mut self.0.lock().counted;
        let is_everywhere =
            |view: &RuleView| points.iter().all(|point| point.iter().any(|(it, _)| it == view));
        counted.retain(|(view, _)| is_everywhere(view));
        for (view, _) in points.first().into_iter().flatten().filter(|(view, _)| is_everywhere(view)) {
            if counted.iter().all(|(known, _)| known != view) {
                let windows = |_| Windows::new(&Counting::new(vec![view.view], 0), interval);
                counted.push((view.clone(), points.iter().map(windows).collect()));
            }
        }
        let mut unfiltered = vec![Vec::new(); points.len()];
        for (point, harvested) in points.into_iter().enumerate() {
            for (view, summary) in harvested {
                if let Some((_, windows)) = counted.iter_mut().find(|(known, _)| *known == view) {
                    let slot = Slot { span, summaries: vec![summary] };
                    windows[point].push(&slot);
                    unfiltered[point].extend(slot.summaries.into_iter().filter(|_| view.filter.is_empty()));
                }
            }
        }
        unfiltered
    }

    pub(super) fn forget(&self) {
        self.0.lock().counted.clear();
    }

    /// The parts that cover `window` in each of these points, if the view is counted.
    pub(super) fn copy(
        &self,
        view: &RuleView,
        points: &[usize],
        window: Window,
    ) -> Option<Vec<Vec<(Span, Part)>>> {
        let inner = self.0.lock();
        let (_, windows) = inner.counted.iter().find(|(known, _)| known == view)?;
        Some(points.iter().map(|&point| windows[point].unopened_parts(0, window).collect()).collect())
    }
}
