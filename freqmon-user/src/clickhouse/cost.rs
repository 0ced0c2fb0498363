//! How much of each part a question can afford to read, and how fine its periods can be.

use std::ops::Range;

use freqmon_summary::evaluate::{Cut, Read, Rows};

use super::chosen::Chosen;
use super::fold::LARGEST_ROWS;
use super::plan::{Plan, Tier};
use super::statements::Depth;
use super::{DAY, HOUR, MINUTE};
use crate::model::time::floor;

/// The rows of summaries that the server groups in one pass, and that it searches for known keys. Each is a few
/// seconds of one core.
const ROWS_TO_GROUP: usize = 6_000_000;
const ROWS_TO_SEARCH: usize = 30_000_000;
const FEWEST_ROWS_OF_A_PART: usize = 16;
/// A chart or a percentile that would read more parts than this takes longer ones.
const MOST_PARTS: usize = 150_000;

pub(super) struct Cost<'a>(pub &'a Chosen<'a>);

impl Cost<'_> {
    /// How many rows of a table one period of a router has, for one view.
    fn points_of(&self, router: &str) -> usize {
        self.0.routers.get(router).map_or(0, |choice| choice.sources.len() * self.0.direction.each().len())
    }

    /// For a plan that has hours or days.
    pub fn affordable_step(&self, read: &Read, step: i64, seconds: &Range<i64>) -> i64 {
        let may_lengthen = match (read.cut, read.rows) {
            (Cut::Chart(_), _) => true,
            (Cut::Pieces(_), Rows::Only(_)) => !read.views[0].key.is_account(),
            _ => false,
        };
        if !may_lengthen {
            return step;
        }
        let [first, last] =
            [self.0.sent.iter().map(|it| it.first).min(), self.0.sent.iter().map(|it| it.last).max()];
        let length = seconds.end.min(last.unwrap_or(0) + DAY) - seconds.start.max(first.unwrap_or(0));
        let points: usize = self.0.routers.keys().map(|router| self.points_of(router)).sum();
        let is_affordable = |&grain: &i64| (length / grain).max(0) as usize * points <= MOST_PARTS;
        let grain = [MINUTE, HOUR].into_iter().find(is_affordable).unwrap_or(DAY);
        if grain == MINUTE { step } else { floor(step + grain - 1, grain) }
    }

    /// The rows of a table that these tiers have, for one view.
    fn parts<'t>(&self, tiers: impl IntoIterator<Item = &'t Tier>) -> usize {
        tiers
            .into_iter()
            .flat_map(|tier| &tier.counts)
            .map(|(router, count)| count * self.points_of(router))
            .sum()
    }

    /// The most that can be searched for known keys.
    pub fn depth_of_search(&self, plan: &Plan, read: &Read) -> Depth {
        if self.can_search(plan, read) { Depth::AllOfCoarse } else { Depth::Largest(LARGEST_ROWS - 1) }
    }

    fn can_search(&self, plan: &Plan, read: &Read) -> bool {
        let rows: usize = read.views.iter().map(|&view| self.0.counters(view) as usize).sum();
        self.parts(&plan.coarse).saturating_mul(rows) <= ROWS_TO_SEARCH
    }

    pub fn depth(&self, plan: &Plan, read: &Read) -> Depth {
        let parts = self.parts(plan.coarse.iter().chain([&plan.largest]));
        let rows: usize = read.views.iter().map(|&view| self.0.counters(view) as usize).sum();
        if parts.saturating_mul(rows) <= ROWS_TO_GROUP || read.views.iter().any(|view| view.key.is_account())
        {
            return Depth::All;
        }
        match (read.cut, read.rows) {
            (Cut::Pieces(_), Rows::Only(_)) if self.can_search(plan, read) => Depth::AllOfCoarse,
            (_, Rows::Only(_)) => Depth::Largest(LARGEST_ROWS - 1),
            _ => Depth::Largest(
                (ROWS_TO_GROUP / parts / read.views.len()).clamp(FEWEST_ROWS_OF_A_PART, LARGEST_ROWS - 1),
            ),
        }
    }
}
