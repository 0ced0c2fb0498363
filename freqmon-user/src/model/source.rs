//! Whatever holds counted traffic, and putting a question to it.

use std::sync::Arc;

use anyhow::{Context, Result};
use freqmon_summary::evaluate::{self, Evaluator, SampleOptions};
use freqmon_summary::labels::Labels;
use freqmon_summary::{Answer, Invalid, refuse};

use super::incident::Listing;
use super::location::{Location, Split};
use super::own_networks::OwnNetworks;
use super::question::Question;
use super::slots::{Slots, with_baseline};
use super::status::{Status, ViewName};
use crate::names::Names;

pub(crate) type Snapshot<'a> = dyn evaluate::Snapshot<Error = anyhow::Error> + 'a;
pub(crate) type Visit<'a> = evaluate::Visit<'a, anyhow::Error>;
pub(crate) type VisitSample<'a> = evaluate::VisitSample<'a, anyhow::Error>;
/// What is done with a snapshot while it is open.
pub(crate) type Work<'a> = dyn FnMut(&mut Snapshot) -> Result<()> + 'a;
/// Gets each location with the source and the question that give its traffic alone.
pub(crate) type WorkAt<'a> = dyn FnMut(&Location, &dyn Source, &Question) -> Result<()> + 'a;

/// A daemon's windows, a history, ClickHouse, captures or saved summaries.
///
/// A mistake in the question is an [`Invalid`]; any other error is the source's.
pub(crate) trait Source: Send + Sync {
    /// Gives `work` the traffic of the question's span, routers and interfaces. After a fault it may try again.
    fn open(&self, question: &Question, work: &mut Work) -> Result<()>;

    fn labels(&self) -> Arc<Labels>;

    fn own_networks(&self) -> OwnNetworks {
        OwnNetworks::default()
    }

    fn names(&self) -> Names {
        Names::default()
    }

    /// The answer of an algorithm whose summaries do not merge, if the source runs one.
    fn statistical_answer(&self, _: &Question) -> Option<Result<Answer>> {
        None
    }

    /// Offers the incidents that daemons have recorded. Files have none.
    fn list_incidents(&self, _: &mut Listing) -> Result<()> {
        Ok(())
    }

    /// Whether [`Question::routers`] can choose among its traffic.
    fn has_routers(&self) -> bool {
        false
    }

    /// The name of its one router, if it knows that.
    fn router(&self) -> Option<String> {
        None
    }

    /// Gives `work` each router or interface of the question. None if narrowing `--iface` does that.
    fn each_location(&self, _: &Question, _: Split, _: &mut WorkAt) -> Option<Result<()>> {
        None
    }

    /// Those that have traffic in the question's span.
    fn routers(&self, question: &Question) -> Result<Vec<String>> {
        let mut names = Vec::new();
        if self.has_routers() {
            self.open(question, &mut |snapshot| {
                names = snapshot.catalog().place.routers.clone();
                Ok(())
            })?;
        }
        Ok(names)
    }

    /// Samples of the question's span and of the time before it.
    fn slots(&self, question: &Question) -> Result<Slots> {
        let mut slots = None;
        self.open(&with_baseline(question), &mut |snapshot| {
            slots = Some(Slots::read(snapshot, question)?);
            Ok(())
        })?;
        slots.context("the source gave nothing to read")
    }

    /// What can be asked of it, in the form of a daemon's status.
    fn describe(&self, question: &Question) -> Result<Status> {
        let mut status = Status::of_stored();
        let mut everywhere = question.clone();
        everywhere.request.interfaces.clear();
        self.open(&everywhere, &mut |snapshot| {
            let evaluate::Catalog { views, place, .. } = snapshot.catalog();
            status.views = views.iter().copied().map(ViewName::from).collect();
            status.sources = [&place.interfaces[..], &place.left_out].concat();
            Ok(())
        })?;
        Ok(status)
    }
}

/// For the released functions whose only error is an [`Invalid`].
pub(crate) fn into_invalid(error: anyhow::Error) -> Invalid {
    error.downcast().unwrap_or_else(|other| Invalid(format!("{other:#}")))
}

impl dyn Source + '_ {
    /// Runs `work` on the evaluator of this question.
    pub fn evaluate<T>(
        &self,
        question: &Question,
        mut work: impl FnMut(&mut Evaluator<anyhow::Error>) -> Result<T>,
    ) -> Result<T> {
        if !question.routers.is_empty()
            && !self.has_routers()
            && !question.takes_router(&self.router().unwrap_or_default())
        {
            refuse!("this source has one router, and not that one: leave out router");
        }
        let (labels, mut result) = (self.labels(), None);
        let is_of_hosts = question.query.by.as_ref().is_some_and(|by| by.spec.host);
        let local = is_of_hosts.then(|| self.own_networks().local(&question.local));
        self.open(question, &mut |snapshot| {
            let filter = Some(&question.filter).filter(|filter| !filter.is_empty());
            let options = SampleOptions {
                certain: question.certain,
                flows: question.flows,
                filter,
                risk_divisor: question.risk_divisor,
                networks: None,
            };
            let mut evaluator = Evaluator::with_samples(snapshot, &labels, &question.query, Some(options))?;
            local.iter().try_for_each(|local| evaluator.set_local(local))?;
            evaluator.name_direction(question.direction);
            if question.peak {
                evaluator.narrow_to_peak()?;
            }
            result = Some(work(&mut evaluator)?);
            Ok(())
        })?;
        result.context("the source gave nothing to read")
    }

    /// The interfaces and patterns that a source of one router counts apart, and adds for this question.
    pub(super) fn added_interfaces(&self, question: &Question, left_out: &[String]) -> Result<Vec<String>> {
        let is_asked = |name: &str| {
            question.interfaces.is_empty() || question.interfaces.iter().any(|it| it.matches(name))
        };
        let mut names = self.describe(question)?.sources;
        names.retain(|name| is_asked(name) && !left_out.contains(name));
        Ok(names)
    }
}
