//! A stream of bytes with look-ahead, decompressed if its first bytes say so.

use std::io::{self, ErrorKind, Read};

use super::{Ending, Error};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct Input<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// The unread part of `buffer`.
    unread: std::ops::Range<usize>,
    offset: u64,
    /// A decompressor met the end of its input too early.
    cut: bool,
}

impl<'a> Input<'a> {
    pub fn new(mut source: impl Read + 'a) -> Result<Self, Error> {
        let unreadable = |cause| Error::Unreadable { offset: 0, cause };
        let mut magic = Vec::new();
        source.by_ref().take(4).read_to_end(&mut magic).map_err(unreadable)?;
        let whole = io::Cursor::new(magic.clone()).chain(source);
        let source: Box<dyn Read> = match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
            // The second form is a skippable frame, with which parallel compressors start.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                Box::new(zstd::Decoder::new(whole).map_err(unreadable)?)
            }
            _ => Box::new(whole),
        };
        Ok(Self { source, buffer: vec![0; BUFFER_BYTES], unread: 0..0, offset: 0, cut: false })
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The next `length` bytes, or all that are left.
    #[inline]
    pub fn peek(&mut self, length: usize) -> Result<&[u8], Error> {
        if self.unread.len() < length {
            self.fill(length)?;
        }
        Ok(&self.buffer[self.unread.start..][..length.min(self.unread.len())])
    }

    pub fn advance(&mut self, length: usize) {
        self.unread.start += length;
        self.offset += length as u64;
    }

    /// How the stream ended, once `peek` has come up short.
    pub fn ending(&self) -> Ending {
        if self.unread.is_empty() && !self.cut { Ending::Whole } else { Ending::CutAt(self.offset) }
    }

    #[cold]
    fn fill(&mut self, length: usize) -> Result<(), Error> {
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        self.buffer.resize(self.buffer.len().max(length), 0);
        while self.unread.end < length && !self.cut {
            match self.source.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => break,
                Ok(count) => self.unread.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => self.cut = true,
                Err(cause) => return Err(Error::Unreadable { offset: self.offset, cause }),
            }
        }
        Ok(())
    }
}

/// The 32-bit number at `offset`, which the caller knows to be inside `bytes`.
pub(super) fn number_at(bytes: &[u8], offset: usize, big_endian: bool) -> u32 {
    let word = [bytes[offset], bytes[offset + 1], bytes[offset + 2], bytes[offset + 3]];
    if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
}
