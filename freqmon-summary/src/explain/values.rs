//! Sets of a field's values, and the choice of the best one.

use serde::{Deserialize, Serialize};

/// More would make a filter unreadable.
const MAX_RANGES: usize = 6;

/// Inclusive ranges in rising order, which do not touch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Values(pub(super) Vec<[u16; 2]>);

impl Values {
    pub(super) fn contains(&self, value: u16) -> bool {
        self.0.iter().any(|&[low, high]| (low..=high).contains(&value))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u16> + '_ {
        self.0.iter().flat_map(|&[low, high]| low..=high)
    }

    pub(super) fn single(&self) -> Option<u16> {
        match self.0[..] {
            [[low, high]] if low == high => Some(low),
            _ => None,
        }
    }

    pub(super) fn without_gaps(&self) -> Self {
        Self(self.0.first().zip(self.0.last()).map(|(first, last)| [first[0], last[1]]).into_iter().collect())
    }

    /// The ranges with the greatest sum of their points' gains, less a cost for each value and for each range.
    /// `points` are in rising order.
    pub(super) fn best(points: &[(u16, f64)], value_cost: f64, mut range_cost: f64) -> Self {
        loop {
            let values = Self::best_of_any_number(points, value_cost, range_cost);
            if values.0.len() <= MAX_RANGES {
                return values;
            }
            range_cost *= 1.3;
        }
    }

    /// Viterbi's algorithm: each point is inside a range or outside.
    fn best_of_any_number(points: &[(u16, f64)], value_cost: f64, range_cost: f64) -> Self {
        let (mut inside, mut outside, mut previous) = (f64::NEG_INFINITY, 0.0, 0);
        // For each point: whether it would continue a range, and whether the point before is otherwise inside one.
        let mut steps = Vec::with_capacity(points.len());
        for &(value, gain) in points {
            let continued = inside - value_cost * f64::from(value - previous);
            let closed = inside.max(outside);
            steps.push((continued >= closed - range_cost, inside > outside));
            (inside, outside, previous) = (gain + continued.max(closed - range_cost), closed, value);
        }
        let (mut ranges, mut is_inside, mut end) = (Vec::new(), inside > outside, None);
        for (&(value, _), &(continues, follows_range)) in points.iter().zip(&steps).rev() {
            if is_inside && continues {
                end.get_or_insert(value);
                continue;
            }
            if is_inside {
                ranges.push([value, end.take().unwrap_or(value)]);
            }
            is_inside = follows_range;
        }
        ranges.reverse();
        Self(ranges)
    }
}

impl FromIterator<u16> for Values {
    fn from_iter<I: IntoIterator<Item = u16>>(values: I) -> Self {
        let mut values: Vec<u16> = values.into_iter().collect();
        values.sort_unstable();
        let runs = values.chunk_by(|a, b| b - a <= 1);
        Self(runs.map(|run| [run[0], run[run.len() - 1]]).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_ranges_bridge_small_gaps_and_avoid_losses() {
        let points = [(1, 0.01), (100, 0.3), (102, 0.3), (103, -0.5), (104, 0.2), (900, 0.2)];
        assert_eq!(Values::best(&points, 0.001, 0.05).0, [[100, 102], [104, 104], [900, 900]]);
        assert_eq!(Values::best(&points, 0.0, 0.7).0, [[0; 2]; 0]);
    }
}
