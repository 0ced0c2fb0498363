//! Accounts in a ring. Room for every account in every slot would take gigabytes, so a slot holds only the rows
//! that it has, at about eight bytes each, and once for both metrics.

use freqmon_common::{Count, Key};
use hashbrown::HashMap;

use crate::stored::bytes::{Reader, put_number};
use crate::summary::Row;

/// Numbers the keys of one ring.
#[derive(Default)]
pub(super) struct Packer {
    keys: Vec<Key>,
    numbers: HashMap<Key, u32>,
}

impl Packer {
    pub fn pack(&mut self, rows: &[Row]) -> Box<[u8]> {
        let mut bytes = Vec::new();
        for row in rows {
            let number = *self.numbers.entry(row.key).or_insert_with(|| {
                self.keys.push(row.key);
                self.keys.len() as u32 - 1
            });
            [number.into(), row.seen.packets, row.seen.bytes]
                .into_iter()
                .for_each(|it| put_number(&mut bytes, it));
        }
        bytes.into()
    }

    pub fn unpack(&self, bytes: &[u8]) -> impl Iterator<Item = (Key, Count)> {
        let mut reader = Reader(bytes);
        std::iter::from_fn(move || {
            let key = self.keys[reader.number().ok()? as usize];
            Some((key, Count { packets: reader.number().ok()?, bytes: reader.number().ok()? }))
        })
    }
}
