//! Every view of a snapshot at once, for a saved summary.

use super::{Cut, Evaluator, Read, Rows};
use crate::counting::DEFAULT_KEYS;
use crate::stored::Bundle;
use crate::{Counting, Invalid, Metric};

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// `asked` with the other views too, after its own. A capture gives those that a daemon counts by default.
    pub fn with_all_views(&mut self, asked: Bundle) -> Result<Bundle, E> {
        let mut views = asked.view_names();
        let others = match self.catalog.views.is_empty() {
            true => Counting::views_of(&DEFAULT_KEYS, &[Metric::Bytes, Metric::Packets]),
            false => self.catalog.views.clone(),
        };
        views.extend(others.into_iter().filter(|view| !asked.view_names().contains(view)));
        let mut all = Bundle::default();
        let read = Read { views: &views, within: self.peak.clone(), cut: Cut::Whole, rows: Rows::All };
        self.snapshot.read(&read, &mut |period| {
            all = period.bundle;
            Ok(())
        })?;
        Ok(Bundle { interfaces: asked.interfaces, direction: asked.direction, ..all })
    }
}
