//! Reading the columns of a reply in RowBinary. Each function gives None if the reply is cut short.

use std::ops::Range;

use freqmon_summary::stored::bytes::Reader;
use jiff::Timestamp;

/// The bytes of a string or an array, whose items have this width.
pub(super) fn items<'a>(reader: &mut Reader<'a>, width: usize) -> Option<&'a [u8]> {
    let count = usize::try_from(reader.number().ok()?).ok()?;
    reader.0.split_off(..count.checked_mul(width)?)
}

pub(super) fn strings<'a>(reader: &mut Reader<'a>) -> Option<Vec<&'a [u8]>> {
    (0..reader.number().ok()?).map(|_| items(reader, 1)).collect()
}

pub(super) fn numbers<'a>(reader: &mut Reader<'a>) -> Option<impl Iterator<Item = u64> + use<'a>> {
    Some(items(reader, 8)?.as_chunks().0.iter().copied().map(u64::from_le_bytes))
}

/// From a column of starts and one of ends.
pub(super) fn stretches(reader: &mut Reader) -> Option<Vec<Range<Timestamp>>> {
    let time = |nanoseconds: u64| Timestamp::from_nanosecond(nanoseconds.cast_signed().into()).ok();
    numbers(reader)?.zip(numbers(reader)?).map(|(start, end)| Some(time(start)?..time(end)?)).collect()
}
