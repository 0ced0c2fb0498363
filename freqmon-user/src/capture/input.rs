//! A stream of bytes with look-ahead, decompressed where it is compressed.

use std::io::{ErrorKind, Read};

use super::decompress::Decompressed;
use super::{Ending, Error};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct Input<'a> {
    source: Decompressed<'a>,
    buffer: Vec<u8>,
    /// The unread part of `buffer`.
    unread: std::ops::Range<usize>,
    offset: u64,
    /// A decompressor met the end of its input too early.
    cut: bool,
}

impl<'a> Input<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        Self {
            source: Decompressed::new(source),
            buffer: vec![0; BUFFER_BYTES],
            unread: 0..0,
            offset: 0,
            cut: false,
        }
    }

    /// Treats what is unread as compressed. False if it has been decompressed once already.
    pub fn decompress(&mut self) -> bool {
        let is_taken_back = self.source.decompress_from(&self.buffer[self.unread.clone()]);
        if is_taken_back {
            self.unread = 0..0;
        }
        is_taken_back
    }

    /// As much as `peek` has fetched.
    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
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
