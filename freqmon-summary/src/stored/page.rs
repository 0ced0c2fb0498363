//! One column of a stored page, read without making its rows. A month's bills read hundreds of millions of them.

use hashbrown::HashMap;

use super::bytes::{Damaged, Reader};
use super::codec::{read_key_count, read_next_key};
use crate::Metric;

/// Reads the pages of one series. They mostly have the same keys, so it remembers which key follows each, and
/// recognises that one by its stored bytes without decoding them.
pub(crate) struct PageReader {
    /// By place. The first is the empty key, which a page starts from.
    keys: Vec<Vec<u8>>,
    links: Vec<Link>,
    places: HashMap<Vec<u8>, u32>,
    /// Of the rows of the page that is being read.
    numbers: Vec<Option<u32>>,
}

#[derive(Clone, Copy, Default)]
struct Link {
    number: Option<u32>,
    /// The place of the nearest key that has followed this one, and the bytes that it was stored as.
    next: u32,
    stored: u128,
    /// Zero if there is none, or it does not fit in `stored`.
    length: u8,
}

impl Default for PageReader {
    fn default() -> Self {
        Self {
            keys: vec![Vec::new()],
            links: vec![Link::default()],
            places: HashMap::new(),
            numbers: Vec::new(),
        }
    }
}

/// The first `length` of these bytes, from 1 to 16. None if there are fewer than 16.
#[inline]
fn head(bytes: &[u8], length: usize) -> Option<u128> {
    let unused = 16usize.checked_sub(length).filter(|&unused| unused < 16)?;
    Some(u128::from_le_bytes(*bytes.first_chunk()?) << (8 * unused))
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
        let (reader, mut place, mut key) = (&mut Reader(page), 0, Vec::new());
        self.numbers.clear();
        for _ in 0..read_key_count(reader)? {
            let Link { next, stored, length, .. } = self.links[place];
            place = if head(reader.0, length.into()) == Some(stored) {
                reader.take(length.into())?;
                next as usize
            } else {
                self.decode(reader, place, &mut key, &mut number_of)?
            };
            self.numbers.push(self.links[place].number);
        }
        if metric == Metric::Bytes {
            reader.skip_numbers(self.numbers.len())?;
        }
        for &number in &self.numbers {
            let amount = reader.long_number()?;
            if let Some(number) = number {
                visit(number, amount);
            }
        }
        Ok(self.numbers.len())
    }

    /// Reads into `key` the one after that at `before`, and returns its place.
    fn decode(
        &mut self,
        reader: &mut Reader,
        before: usize,
        key: &mut Vec<u8>,
        number_of: &mut impl FnMut(&[u8]) -> Result<Option<u32>, Damaged>,
    ) -> Result<usize, Damaged> {
        let stored = reader.0;
        key.clone_from(&self.keys[before]);
        read_next_key(reader, key)?;
        let place = match self.places.get(key) {
            Some(&place) => place,
            None => {
                let place = self.keys.len() as u32;
                self.links.push(Link { number: number_of(key)?, ..Link::default() });
                self.keys.push(key.clone());
                self.places.insert(key.clone(), place);
                place
            }
        };
        let (link, length) = (&mut self.links[before], stored.len() - reader.0.len());
        if let Some(stored) = head(stored, length)
            && (link.length == 0 || *key < self.keys[link.next as usize])
        {
            *link = Link { next: place, stored, length: length as u8, ..*link };
        }
        Ok(place as usize)
    }
}

#[cfg(test)]
mod tests {
    use freqmon_common::Count;
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::super::codec::{key_bytes, put_rows, read_rows, sorted_rows};
    use super::*;
    use crate::{KeySpec, Summary, View, account};

    #[test]
    fn pages_whose_keys_come_and_go_are_read_as_the_codec_reads_them() {
        let (mut random, mut reader) = (SmallRng::seed_from_u64(1), PageReader::default());
        let view = View { key: KeySpec::ACCOUNT, metric: Metric::Bytes };
        let name = |number: usize| format!("{}{}", number / 2, "x".repeat(number / 2 % 20));
        let key = |number: usize| account::parse_key(&(name(number) + ["", ",to"][number % 2])).unwrap();
        let stored: Vec<_> = (0..120).map(|number| key_bytes(&view.key, &key(number))).collect();
        let number_of = |key: &[u8]| stored.iter().position(|it| it == key).map(|it| it as u32);
        for _ in 0..300 {
            let busy = random.random_range(0.0..1.0);
            let row = |number| {
                let bytes = random.random::<u64>() >> random.random_range(0..64);
                random.random_bool(busy).then(|| (key(number), Count { packets: bytes / 100, bytes }))
            };
            let rows: Vec<_> = (0..stored.len()).filter_map(row).collect();
            let mut page = Vec::new();
            put_rows(&mut page, view, &sorted_rows(&Summary::exact(view, Default::default(), rows)));
            let whole = page.clone();
            // What a damaged page leaves behind must not change how the next is read.
            let at = random.random_range(0..page.len());
            page[at] = random.random();
            let _ = reader.read(&page, view.metric, |key| Ok(number_of(key)), |_, _| {});

            let mut found = Vec::new();
            let visit = |number, amount| found.push((Some(number), amount));
            reader.read(&whole, view.metric, |key| Ok(number_of(key)), visit).unwrap();
            let rows = read_rows(&mut Reader(&whole), view, None).unwrap();
            let expected =
                rows.iter().map(|row| (number_of(&key_bytes(&view.key, &row.key)), row.seen.bytes));
            assert_eq!(found, Vec::from_iter(expected));
        }
    }
}
