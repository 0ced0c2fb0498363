//! Numbers and texts as bytes.

use jiff::Timestamp;

/// Stored bytes that make no sense. The text says how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Damaged(pub &'static str);

impl Damaged {
    /// Whether more bytes might have made sense of them.
    pub fn is_cut(self) -> bool {
        self == CUT
    }
}

/// For a list with no limit of its own. A coverage of this many stretches has a restart in every minute of two years.
const MAX_ITEMS: usize = 1 << 20;
const MAX_TEXT_BYTES: usize = 4096;

pub(super) const CUT: Damaged = Damaged("it ends too early");
const TOO_LARGE: Damaged = Damaged("a number is out of range");

/// Seven bits a byte, lowest first; the top bit says that more follow.
pub fn put_number(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// The length, and then the bytes.
pub fn put_sized(out: &mut Vec<u8>, bytes: impl AsRef<[u8]>) {
    put_number(out, bytes.as_ref().len() as u64);
    out.extend_from_slice(bytes.as_ref());
}

const NANOSECONDS: i128 = 1_000_000_000;

pub(super) fn put_time(out: &mut Vec<u8>, time: Timestamp) {
    put_number(out, time.as_nanosecond().div_euclid(NANOSECONDS) as u64);
    put_number(out, time.as_nanosecond().rem_euclid(NANOSECONDS) as u64);
}

/// What is left to read.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn number(&mut self) -> Result<u64, Damaged> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = *self.0.split_off_first().ok_or(CUT)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(TOO_LARGE)
    }

    /// The same, and quicker where numbers take several bytes, since no branch depends on how many.
    #[inline]
    pub(super) fn long_number(&mut self) -> Result<u64, Damaged> {
        let word = self.0.first_chunk().map_or(u64::MAX, |bytes| u64::from_le_bytes(*bytes));
        let last_bytes = !word & 0x8080_8080_8080_8080;
        if last_bytes == 0 {
            return self.number();
        }
        self.0 = &self.0[last_bytes.trailing_zeros() as usize / 8 + 1..];
        let sevens = word & (last_bytes ^ (last_bytes - 1));
        let fourteens = sevens & 0x007f_007f_007f_007f | (sevens & 0x7f00_7f00_7f00_7f00) >> 1;
        let halves = fourteens & 0x0000_3fff_0000_3fff | (fourteens & 0x3fff_0000_3fff_0000) >> 2;
        Ok(halves & 0x0fff_ffff | (halves >> 32) << 28)
    }

    pub(super) fn skip_numbers(&mut self, mut count: usize) -> Result<(), Damaged> {
        // Each takes a byte at least, so neither loop passes the last.
        while count >= 8 {
            let word = u64::from_le_bytes(*self.0.first_chunk().ok_or(CUT)?);
            self.0 = &self.0[8..];
            // The product's top byte is the sum of all bytes.
            count -=
                ((!word >> 7 & 0x0101_0101_0101_0101).wrapping_mul(0x0101_0101_0101_0101) >> 56) as usize;
        }
        while count > 0 {
            count -= self.take(count)?.iter().filter(|&&byte| byte < 0x80).count();
        }
        Ok(())
    }

    pub(super) fn small<T: TryFrom<u64>>(&mut self) -> Result<T, Damaged> {
        self.number()?.try_into().map_err(|_| TOO_LARGE)
    }

    pub(super) fn take(&mut self, length: usize) -> Result<&'a [u8], Damaged> {
        self.0.split_off(..length).ok_or(CUT)
    }

    pub(super) fn text(&mut self) -> Result<&'a str, Damaged> {
        let length = self.count(MAX_TEXT_BYTES, "a name is longer than 4,096 bytes")?;
        str::from_utf8(self.take(length)?).map_err(|_| Damaged("a name is not UTF-8"))
    }

    pub(super) fn time(&mut self) -> Result<Timestamp, Damaged> {
        Timestamp::new(self.number()?.cast_signed(), self.small()?).map_err(|_| TOO_LARGE)
    }

    /// A number of things to come, which is checked before any memory is taken for them.
    pub(super) fn count(&mut self, limit: usize, too_many: &'static str) -> Result<usize, Damaged> {
        usize::try_from(self.number()?).ok().filter(|&count| count <= limit).ok_or(Damaged(too_many))
    }

    /// A count, and then that many items.
    pub(super) fn list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T, Damaged>,
    ) -> Result<Vec<T>, Damaged> {
        self.list_up_to(MAX_ITEMS, "a list has over 1,048,576 items", item)
    }

    pub(super) fn list_up_to<T>(
        &mut self,
        limit: usize,
        too_many: &'static str,
        mut item: impl FnMut(&mut Self) -> Result<T, Damaged>,
    ) -> Result<Vec<T>, Damaged> {
        (0..self.count(limit, too_many)?).map(|_| item(self)).collect()
    }

    pub fn finish(self) -> Result<(), Damaged> {
        if self.0.is_empty() { Ok(()) } else { Err(Damaged("it goes on past its end")) }
    }
}
