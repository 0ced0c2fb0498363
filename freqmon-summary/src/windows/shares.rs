//! Merging parts that are all at hand, one share of the keys at a time.
//!
//! An hour of floods has over a hundred thousand keys. Taken in shares they need a sixteenth of the memory, which
//! then stays in the cache, and the result is the same: the largest rows of all are among the largest of each share.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use super::Part;
use crate::Summary;
use crate::answer::Direction;
use crate::stored::{Sided, SidedMerger};

const ROWS_PER_SHARE: usize = 8192;
/// The most parts that are open at once: enough for any window of one interface, in both directions.
pub(super) const PARTS_PER_STAGE: usize = 128;

impl Sided {
    /// The merge of `parts`, which add up to `direction`. `empty` gives its view and size.
    pub fn of(empty: &Summary, direction: Direction, parts: &[(Direction, &Part)]) -> Self {
        let merger = || SidedMerger::new(empty.view, empty.counters, direction);
        if empty.view.key.is_account() {
            // Their parts repeat the same keys, and are too large to open all at once.
            let mut merger = merger();
            parts.iter().for_each(|(direction, part)| merger.add(*direction, &part.open()));
            return merger.finish();
        }
        if parts.len() > PARTS_PER_STAGE {
            // An hour of fifty flooded interfaces would take 450 MB. Stages keep every promise.
            let mut merger = merger();
            parts
                .chunks(PARTS_PER_STAGE)
                .for_each(|stage| merger.add_sided(&Self::of(empty, direction, stage)));
            return merger.finish();
        }

        let parts: Vec<_> = parts.iter().map(|(direction, part)| (*direction, part.open())).collect();
        let rows: usize = parts.iter().map(|(_, part)| part.rows.len()).sum();
        let (shares, hasher) = ((rows / ROWS_PER_SHARE).next_power_of_two(), DefaultHashBuilder::default());
        // For each share, the numbers of its parts and rows, in order.
        let mut places = vec![Vec::new(); shares];
        for (number, (_, part)) in (0u32..).zip(&parts) {
            for (place, row) in (0u32..).zip(&part.rows) {
                places[hasher.hash_one(row.key) as usize & (shares - 1)].push((number, place));
            }
        }

        let merge_share = |places: &Vec<(u32, u32)>| {
            let (mut merger, mut places, mut rows) = (merger(), places.iter().peekable(), Vec::new());
            for (number, (direction, part)) in (0u32..).zip(&parts) {
                rows.clear();
                while let Some(&(_, place)) = places.next_if(|(of, _)| *of == number) {
                    rows.push(part.rows[place as usize]);
                }
                let piece = Summary { rows, ..**part };
                merger.add(*direction, &piece);
                rows = piece.rows;
            }
            merger.finish()
        };
        places.iter().map(merge_share).reduce(Self::with_other_keys).unwrap_or_else(|| merger().finish())
    }

    fn with_other_keys(mut self, other: Self) -> Self {
        self.whole.add_other_keys(other.whole);
        for (ours, theirs) in self.apart.iter_mut().flatten().zip(other.apart.into_iter().flatten()) {
            ours.add_other_keys(theirs);
        }
        self
    }
}
