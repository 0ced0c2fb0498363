//! A summary's rows, packed by column of bytes.
//!
//! A row is 72 bytes, of which few differ from row to row: most of a key is masked, and counts have zeros at the
//! top. A column that is the same in all rows takes no room, and one that is mostly zero takes a bitmap and its
//! other bytes. Nothing here knows which fields a key has. The bytes never leave the process.

use freqmon_common::{Count, Key};

use crate::summary::Row;
use crate::{Metric, View};

const KEY_WORDS: usize = size_of::<Key>() / size_of::<u64>();
const COUNTS: usize = 4;
/// A key, then its counts.
type Words = [u64; KEY_WORDS + COUNTS];
const WIDTH: usize = size_of::<Words>();

/// How a column is stored.
const CONSTANT: u8 = 0;
const SPARSE: u8 = 1;
const DENSE: u8 = 2;

/// The first row, the form of each column, and then the columns that are not constant.
pub(super) fn pack(rows: &[Row], metric: Metric) -> Vec<u8> {
    let words: Vec<Words> = rows.iter().map(|row| to_words(row, metric)).collect();
    let Some(first) = words.first() else { return Vec::new() };
    let mut varying = Words::default();
    for row in &words {
        varying = std::array::from_fn(|word| varying[word] | row[word] ^ first[word]);
    }

    let table: &[[u8; WIDTH]] = bytemuck::cast_slice(&words);
    let mut packed = [table[0], [CONSTANT; WIDTH]].concat();
    let mut column = Vec::new();
    for (place, _) in bytemuck::bytes_of(&varying).iter().enumerate().filter(|(_, bits)| **bits != 0) {
        column.clear();
        column.extend(table.iter().map(|row| row[place]));
        let zeros = column.iter().filter(|&&byte| byte == 0).count();
        // Only a real saving pays for the slower reading.
        if zeros > rows.len() / 2 + size_of::<u64>() {
            (packed[place], packed[WIDTH + place]) = (0, SPARSE);
            for bytes in column.chunks(u64::BITS as usize) {
                let present = bytes.iter().rev().fold(0, |bits, &byte| bits << 1 | u64::from(byte != 0));
                packed.extend(present.to_ne_bytes());
                packed.extend(ones(present).map(|row| bytes[row]));
            }
        } else {
            packed[WIDTH + place] = DENSE;
            packed.extend(&column);
        }
    }
    packed
}

/// The `length` rows that [`pack`] was given.
pub(super) fn unpack(mut packed: &[u8], length: usize, metric: Metric) -> Vec<Row> {
    if length == 0 {
        return Vec::new();
    }
    let mut take = |bytes: usize| packed.split_off(..bytes).expect("`pack` wrote these bytes");
    let mut words: Vec<Words> = vec![bytemuck::pod_read_unaligned(take(WIDTH)); length];
    let table: &mut [[u8; WIDTH]] = bytemuck::cast_slice_mut(&mut words);
    for (place, &form) in (0..WIDTH).zip(take(WIDTH)) {
        match form {
            DENSE => table.iter_mut().zip(take(length)).for_each(|(row, &byte)| row[place] = byte),
            SPARSE => {
                for rows in table.chunks_mut(u64::BITS as usize) {
                    let present: u64 = bytemuck::pod_read_unaligned(take(size_of::<u64>()));
                    let bytes = take(present.count_ones() as usize);
                    ones(present).zip(bytes).for_each(|(row, &byte)| rows[row][place] = byte);
                }
            }
            _ => {}
        }
    }
    words.into_iter().map(|row| from_words(row, metric)).collect()
}

/// The most that [`pack`] makes of `rows` rows of `view`, while no count reaches 2^48: a minute at 37 Tbit/s.
pub(super) fn most_bytes(view: View, rows: usize) -> usize {
    const COUNT_BYTES: usize = 6;
    let [v4, v6]: [[u8; size_of::<Key>()]; 2] = [false, true].map(|ipv6| bytemuck::cast(view.key.mask(ipv6)));
    let key_bytes = v4.iter().zip(v6).filter(|&(v4, v6)| v4 | v6 != 0).count();
    2 * WIDTH + rows * (key_bytes + COUNTS * COUNT_BYTES)
}

/// The places of the bits that are set, lowest first.
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    (0..bits.count_ones()).map(move |_| {
        let place = bits.trailing_zeros();
        bits &= bits - 1;
        place as usize
    })
}

/// The estimate and the upper bound are held as distances from the lower bound, which are zero in an exact row.
fn to_words(row: &Row, metric: Metric) -> Words {
    let (mut words, lower) = (Words::default(), metric.of(row.seen));
    let (key, counts) = words.split_at_mut(KEY_WORDS);
    key.copy_from_slice(bytemuck::cast_slice(&[row.key]));
    let [estimate, upper] = [row.estimate, row.upper].map(|count| count.wrapping_sub(lower));
    counts.copy_from_slice(&[row.seen.packets, row.seen.bytes, estimate, upper]);
    words
}

fn from_words([key @ .., packets, bytes, estimate, upper]: Words, metric: Metric) -> Row {
    let seen = Count { packets, bytes };
    let [estimate, upper] = [estimate, upper].map(|distance| distance.wrapping_add(metric.of(seen)));
    Row { key: bytemuck::cast(key), seen, estimate, upper }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::KeySpec;

    #[test]
    fn any_rows_come_back_as_they_were() {
        for seed in 0..200 {
            let mut random = StdRng::seed_from_u64(seed);
            // Each word has its own used bits, and its own chance of being zero.
            let shapes = [(); KEY_WORDS + COUNTS].map(|()| {
                (u64::MAX >> random.random_range(0..64) << random.random_range(0..64), random.random::<f64>())
            });
            let metric = [Metric::Bytes, Metric::Packets][seed as usize % 2];
            let row = |_| {
                let word =
                    |(used, chance)| random.random::<u64>() & (used * u64::from(random.random_bool(chance)));
                from_words(shapes.map(word), metric)
            };
            let rows: Vec<Row> = (0..[0, 1, 2, 63, 64, 65, 300][seed as usize % 7]).map(row).collect();
            assert_eq!(unpack(&pack(&rows, metric), rows.len(), metric), rows, "seed {seed}");
        }
    }

    #[test]
    fn a_flood_takes_ten_bytes_a_row_and_the_widest_rows_stay_within_the_stated_most() {
        let mut random = StdRng::seed_from_u64(1);
        let flood = [(); 1024].map(|()| Row {
            key: Key { src: [random.random::<u32>().into(), 0], ..Key::default() },
            seen: Count { packets: 1, bytes: random.random_range(60..1500) },
            estimate: 1,
            upper: random.random_range(1000..100_000),
        });
        assert!(pack(&flood, Metric::Packets).len() <= 10 * flood.len());

        for key in [KeySpec::SRC, KeySpec::FLOW] {
            let view = View { key, metric: Metric::Bytes };
            let widest = [(); 1024].map(|()| {
                let [packets, bytes, estimate, upper] = [(); 4].map(|()| random.random::<u64>() >> 16);
                let key = bytemuck::cast::<[u64; KEY_WORDS], Key>(random.random()).masked(&key.mask(true));
                Row { key, seen: Count { packets, bytes }, estimate: bytes + estimate, upper: bytes + upper }
            });
            let (taken, most) = (pack(&widest, view.metric).len(), most_bytes(view, widest.len()));
            assert!((most * 9 / 10..=most).contains(&taken), "{view}: {taken} of {most}");
        }
    }
}
