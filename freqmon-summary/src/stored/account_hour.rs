//! An hour of the accounts' bytes, by five minutes: all that bills need of it, in a twentieth of the size of its
//! minutes' rows.

use freqmon_common::Key;
use hashbrown::HashMap;

use super::bytes::{Damaged, Reader, put_number, put_sized};
use super::codec::key_bytes;
use super::{Coverage, SAMPLE_SECONDS};
use crate::account::Side;
use crate::{KeySpec, Summary};

const PERIODS: usize = 3600 / SAMPLE_SECONDS as usize;

/// Of one interface and direction.
#[derive(Default)]
pub struct AccountHour {
    bytes: HashMap<Key, [u64; PERIODS]>,
    coverages: [Coverage; PERIODS],
}

impl AccountHour {
    pub const PERIODS: usize = PERIODS;

    /// Adds a minute of the period at this place in the hour.
    pub fn add(&mut self, place: usize, coverage: &Coverage, minute: &Summary) {
        self.coverages[place].extend(coverage);
        for row in minute.rows.iter().filter(|row| Side::of(&row.key) != Side::Either) {
            let bytes = &mut self.bytes.entry(row.key).or_default()[place];
            *bytes = bytes.saturating_add(row.seen.bytes);
        }
    }

    pub fn coverages(&self) -> &[Coverage] {
        &self.coverages
    }

    /// For each side of an account, its [`Self::start_of_row`] and then a number for each period. They are sorted.
    pub fn rows(&self) -> Vec<Vec<u8>> {
        let row = |(key, amounts): (&Key, &[u64; PERIODS])| {
            let mut row = Self::start_of_row(key);
            amounts.iter().for_each(|&amount| put_number(&mut row, amount));
            row
        };
        let mut rows: Vec<_> = self.bytes.iter().map(row).collect();
        rows.sort_unstable();
        rows
    }

    pub fn start_of_row(key: &Key) -> Vec<u8> {
        let mut start = Vec::new();
        put_sized(&mut start, key_bytes(&KeySpec::ACCOUNT, key));
        start
    }

    /// The stored key of one of the [`Self::rows`], and its amounts.
    pub(crate) fn read_row(row: &[u8]) -> Result<(&[u8], [u64; PERIODS]), Damaged> {
        let (mut reader, mut amounts) = (Reader(row), [0; PERIODS]);
        let length = reader.small()?;
        let key = reader.take(length)?;
        for amount in &mut amounts {
            *amount = reader.long_number()?;
        }
        reader.finish().map(|()| (key, amounts))
    }
}
