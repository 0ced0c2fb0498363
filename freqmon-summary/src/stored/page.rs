//! One column of a stored page, read without making its rows. A month's bills read hundreds of millions of them.

use super::bytes::{Damaged, Reader};
use super::codec::read_keys;
use crate::Metric;

/// Remembers a page's keys, since the same page of the next part mostly has the same.
#[derive(Default)]
pub(crate) struct PageReader {
    /// As they were stored.
    keys: Vec<u8>,
    numbers: Vec<Option<u32>>,
}

impl PageReader {
    /// Gives `visit` the number and the amount of each row for whose key `number_of` has a number.
    pub fn read(
        &mut self,
        page: &[u8],
        metric: Metric,
        mut number_of: impl FnMut(&[u8]) -> Result<Option<u32>, Damaged>,
        mut visit: impl FnMut(u32, u64),
    ) -> Result<usize, Damaged> {
        if self.keys.is_empty() || !page.starts_with(&self.keys) {
            self.keys.clear();
            self.numbers.clear();
            let reader = &mut Reader(page);
            read_keys(reader, |key| number_of(key).map(|number| self.numbers.push(number)))?;
            self.keys.extend_from_slice(&page[..page.len() - reader.0.len()]);
        }
        let reader = &mut Reader(&page[self.keys.len()..]);
        if metric == Metric::Bytes {
            reader.skip_numbers(self.numbers.len())?;
        }
        for &number in &self.numbers {
            let amount = reader.number()?;
            if let Some(number) = number {
                visit(number, amount);
            }
        }
        Ok(self.numbers.len())
    }
}
