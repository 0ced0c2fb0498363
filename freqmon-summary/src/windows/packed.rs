//! Accounts in a ring. Room for every account in every slot would take gigabytes, so a slot holds only the rows
//! that it has, at about eight bytes each, and once for both metrics.

use freqmon_common::{Count, Key};
use hashbrown::HashMap;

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
                .for_each(|it| write(&mut bytes, it));
        }
        bytes.into()
    }

    pub fn unpack(&self, mut bytes: &[u8]) -> impl Iterator<Item = (Key, Count)> {
        std::iter::from_fn(move || {
            let key = self.keys[read(&mut bytes)? as usize];
            Some((key, Count { packets: read(&mut bytes)?, bytes: read(&mut bytes)? }))
        })
    }
}

/// Seven bits a byte, lowest first; the top bit says that more follow.
fn write(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

fn read(bytes: &mut &[u8]) -> Option<u64> {
    let digits = bytes.split_off(..=bytes.iter().position(|&byte| byte < 0x80)?)?;
    Some(digits.iter().rfold(0, |value, &byte| value << 7 | u64::from(byte & 0x7f)))
}
