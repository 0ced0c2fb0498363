//! The rows of accounts in a ring. Their keys are long and the same in every slot, so a slot holds numbers in their
//! place: about eight bytes a row, once for both metrics.

use std::sync::Arc;

use freqmon_common::{Count, Key};
use hashbrown::HashMap;

use crate::stored::bytes::{Reader, put_number};
use crate::summary::{Row, Totals};
use crate::{Summary, View};

/// The most that a row takes: a number under 2^21, and two counts under 2^42.
pub(super) const MOST_ROW_BYTES: usize = 15;

/// Numbers the keys of one ring.
#[derive(Default)]
pub(super) struct Packer {
    keys: Arc<Vec<Key>>,
    numbers: HashMap<Key, u32>,
}

impl Packer {
    pub fn pack(&mut self, rows: &[Row]) -> Arc<[u8]> {
        let mut bytes = Vec::new();
        for row in rows {
            let number = *self.numbers.entry(row.key).or_insert_with(|| {
                Arc::make_mut(&mut self.keys).push(row.key);
                self.keys.len() as u32 - 1
            });
            [number.into(), row.seen.packets, row.seen.bytes]
                .into_iter()
                .for_each(|it| put_number(&mut bytes, it));
        }
        bytes.into()
    }

    /// Copies nothing.
    pub fn share(&self, view: View, totals: Totals, rows: &Arc<[u8]>) -> Packed {
        Packed { view, totals, keys: self.keys.clone(), rows: rows.clone() }
    }
}

/// One slot's accounts, which stay readable after the ring has moved on.
pub(super) struct Packed {
    view: View,
    totals: Totals,
    keys: Arc<Vec<Key>>,
    rows: Arc<[u8]>,
}

impl Packed {
    pub fn unpack(&self) -> Summary {
        let mut reader = Reader(&self.rows);
        let counts = std::iter::from_fn(|| {
            let key = self.keys[reader.number().ok()? as usize];
            Some((key, Count { packets: reader.number().ok()?, bytes: reader.number().ok()? }))
        });
        Summary::exact(self.view, self.totals, counts)
    }
}
