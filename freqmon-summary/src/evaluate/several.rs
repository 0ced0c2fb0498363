//! Several queries from one read, for a source that is costly to read or can be read only once.

use std::time::Duration;

use super::{Catalog, Cut, Evaluator, Local, Period, Read, Rows, Snapshot, Visit};
use crate::labels::Labels;
use crate::stored::Bundle;
use crate::{Answer, Invalid, Query, View, refuse};

/// Gives `visit` each query's answer, for each period of the length `every` or else for the whole span.
/// Returns the summaries of the last period.
pub fn answer_together<E: From<Invalid>>(
    snapshot: &mut dyn Snapshot<Error = E>,
    labels: &Labels,
    local: &Local,
    queries: &[Query],
    every: Option<Duration>,
    visit: &mut dyn FnMut(Answer) -> Result<(), E>,
) -> Result<Bundle, E> {
    let mut views: Vec<View> = Vec::new();
    for query in queries {
        let asked = Evaluator::new(snapshot, labels, query)?.views;
        let mut needed: Vec<View> = asked.into_iter().flat_map(View::counted_as).collect();
        needed.retain(|view| !views.contains(view));
        views.extend(needed);
    }
    let catalog = Catalog { has_usage: false, ..snapshot.catalog().clone() };
    let read =
        Read { views: &views, within: None, cut: every.map_or(Cut::Whole, Cut::Every), rows: Rows::All };
    let mut last = Bundle::default();
    snapshot.read(&read, &mut |period| {
        let mut held = Held { catalog: &catalog, period, errors: std::marker::PhantomData };
        for query in queries {
            let mut evaluator = Evaluator::new(&mut held, labels, query)?;
            evaluator.set_local(local)?;
            match every {
                Some(length) => drop(evaluator.each_period(length, visit)?),
                None => visit(evaluator.answer()?)?,
            }
        }
        last = held.period.bundle;
        Ok(())
    })?;
    Ok(last)
}

/// One period that has been read, as a snapshot.
struct Held<'a, E> {
    catalog: &'a Catalog,
    period: Period,
    errors: std::marker::PhantomData<E>,
}

impl<E: From<Invalid>> Snapshot for Held<'_, E> {
    type Error = E;

    fn catalog(&self) -> &Catalog {
        self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit<E>) -> Result<(), E> {
        let mut period = self.period.clone();
        let held = std::mem::take(&mut period.bundle.views);
        for view in read.views {
            let Some(sided) =
                held.iter().find(|it| it.whole.view.with_inside(false) == view.with_inside(false))
            else {
                refuse!("the view {view} needs a pass of its own: ask for it alone");
            };
            period.bundle.views.push(sided.clone());
        }
        visit(period)
    }
}
