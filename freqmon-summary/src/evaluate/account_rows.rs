//! From the accounts' rows, in each form that is stored, to the numbers and amounts that bills are added up from.

use freqmon_common::Key;
use hashbrown::HashMap;

use crate::account::Side;
use crate::stored::bytes::Damaged;
use crate::stored::codec::read_key;
use crate::stored::{AccountHour, PageReader};
use crate::{KeySpec, Metric, Summary};

pub(super) const SIDES: [Side; 2] = [Side::To, Side::From];

/// The rows of one part. The sides of account `n` have the numbers `2n` and `2n + 1`.
#[derive(Default)]
pub struct AccountRows(pub(super) Vec<(u32, u64)>);

impl AccountRows {
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// Numbers the accounts as they are met.
#[derive(Default)]
pub(super) struct Numbers {
    pub only: Option<Key>,
    pub accounts: Vec<Key>,
    pub by_account: HashMap<Key, u32>,
    by_stored_key: HashMap<Vec<u8>, Option<u32>>,
}

impl Numbers {
    fn of(&mut self, key: &Key) -> Option<u32> {
        let side = SIDES.iter().position(|&side| side == Side::of(key))?;
        let account = Some(Side::Either.key(key)).filter(|it| self.only.is_none_or(|only| only == *it))?;
        let number = *self.by_account.entry(account).or_insert_with(|| {
            self.accounts.push(account);
            self.accounts.len() as u32 - 1
        });
        Some(2 * number + side as u32)
    }

    fn of_stored(&mut self, key: &[u8]) -> Result<Option<u32>, Damaged> {
        // Half of all rows are of no side, which the last byte shows without a look-up.
        if key.last() == Some(&(Side::Either as u8)) {
            return Ok(None);
        }
        if let Some(&number) = self.by_stored_key.get(key) {
            return Ok(number);
        }
        let number = self.of(&read_key(&KeySpec::ACCOUNT, key)?);
        self.by_stored_key.insert(key.into(), number);
        Ok(number)
    }
}

/// A [`Billing`](super::Billing)'s reader of rows.
pub struct AccountReader {
    metric: Metric,
    pub(super) numbers: Numbers,
    pages: HashMap<i64, PageReader>,
}

impl AccountReader {
    pub(super) fn new(metric: Metric, only: Option<Key>) -> Self {
        Self { metric, numbers: Numbers { only, ..Numbers::default() }, pages: HashMap::new() }
    }

    pub fn summary(&mut self, summary: &Summary, rows: &mut AccountRows) {
        let numbered = summary.rows.iter().filter_map(|row| Some((self.numbers.of(&row.key)?, row.seen)));
        rows.0.extend(numbered.map(|(number, seen)| (number, self.metric.of(seen))));
    }

    /// A row with its key as it is stored.
    pub fn row(&mut self, key: &[u8], amount: u64, rows: &mut AccountRows) -> Result<(), Damaged> {
        rows.0.extend(self.numbers.of_stored(key)?.map(|number| (number, amount)));
        Ok(())
    }

    /// The rows that [`put_rows`](crate::stored::codec::put_rows) wrote, and returns how many they are. The pages of
    /// one `series` are likely to have the same keys.
    pub fn page(&mut self, series: i64, page: &[u8], rows: &mut AccountRows) -> Result<usize, Damaged> {
        self.pages.entry(series).or_default().read(
            page,
            self.metric,
            |key| self.numbers.of_stored(key),
            |number, amount| rows.0.push((number, amount)),
        )
    }

    /// From [`AccountHour::rows`], those of each period.
    pub fn hour(&mut self, stored: &[&[u8]]) -> Result<[AccountRows; AccountHour::PERIODS], Damaged> {
        let mut periods = std::array::from_fn(|_| AccountRows(Vec::with_capacity(stored.len())));
        for row in stored {
            let (key, amounts) = AccountHour::read_row(row)?;
            if let Some(number) = self.numbers.of_stored(key)? {
                periods.iter_mut().zip(amounts).for_each(|(rows, amount)| rows.0.push((number, amount)));
            }
        }
        Ok(periods)
    }
}
