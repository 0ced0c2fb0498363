//! The bytes of a stream in which compressed members and plain captures may follow each other.

use std::io::{self, BufRead, ErrorKind, Read};

use super::format::starts_capture;

const BUFFER_BYTES: usize = 64 << 10;
/// Enough to recognise a compressor or a capture.
pub(super) const MAGIC_BYTES: usize = 12;
/// Four times what `xz -9` needs.
const MAX_XZ_MEMORY_KIB: u32 = 260 << 10;

#[derive(Clone, Copy)]
enum Compressor {
    Gzip,
    Zstd,
    Xz,
    Lzma,
    Bzip2,
    Lz4,
}

impl Compressor {
    fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // The second form is a skippable frame, with which parallel compressors start.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [0xfd, b'7', b'z', b'X', ..] => Self::Xz,
            [0x5d, 0, 0, ..] => Self::Lzma,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [0x04, 0x22, 0x4d, 0x18, ..] => Self::Lz4,
            _ => return None,
        })
    }
}

pub(super) fn is_compressed(start: &[u8]) -> bool {
    Compressor::of(start).is_some()
}

/// Each decoder reads one member and gives the rest of the stream back.
#[derive(Default)]
enum State<'a> {
    /// At the start, or after a member.
    Between(Raw<'a>),
    Plain(Raw<'a>),
    Gzip(Box<flate2::bufread::GzDecoder<Raw<'a>>>),
    Zstd(zstd::Decoder<'static, Raw<'a>>),
    Xz(Box<lzma_rust2::XzReader<Raw<'a>>>),
    Lzma(Box<lzma_rust2::LzmaReader<Raw<'a>>>),
    Bzip2(bzip2::bufread::BzDecoder<Raw<'a>>),
    Lz4(Box<lz4_flex::frame::FrameDecoder<Raw<'a>>>),
    #[default]
    Ended,
}

/// A member that is cut off gives [`ErrorKind::UnexpectedEof`].
pub(super) struct Decompressed<'a> {
    state: State<'a>,
    is_past_a_member: bool,
    /// How many of the latest bytes were not compressed.
    plain_bytes: u64,
}

impl<'a> Decompressed<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        let raw = Raw { source: Box::new(source), buffer: Vec::new(), used: 0, has_ended: false };
        Self { state: State::Between(raw), is_past_a_member: false, plain_bytes: 0 }
    }

    /// Takes back the `latest` bytes, to decompress them. False if they came out of a decoder themselves.
    pub fn decompress_from(&mut self, latest: &[u8]) -> bool {
        match std::mem::take(&mut self.state) {
            State::Plain(mut raw) if latest.len() as u64 <= self.plain_bytes => {
                raw.put_back(latest);
                self.state = State::Between(raw);
                true
            }
            state => {
                self.state = state;
                false
            }
        }
    }

    fn begin(&self, mut raw: Raw<'a>) -> io::Result<State<'a>> {
        if self.is_past_a_member {
            raw.skip_zeros()?;
        }
        let start = raw.peek(MAGIC_BYTES)?;
        Ok(match Compressor::of(start) {
            Some(Compressor::Gzip) => State::Gzip(flate2::bufread::GzDecoder::new(raw).into()),
            Some(Compressor::Zstd) => State::Zstd(zstd::Decoder::with_buffer(raw)?.single_frame()),
            Some(Compressor::Xz) => {
                State::Xz(lzma_rust2::XzReader::new_mem_limit(raw, false, MAX_XZ_MEMORY_KIB).into())
            }
            Some(Compressor::Lzma) => {
                State::Lzma(lzma_rust2::LzmaReader::new_mem_limit(raw, MAX_XZ_MEMORY_KIB, None)?.into())
            }
            Some(Compressor::Bzip2) => State::Bzip2(bzip2::bufread::BzDecoder::new(raw)),
            Some(Compressor::Lz4) => State::Lz4(lz4_flex::frame::FrameDecoder::new(raw).into()),
            None if start.is_empty() => State::Ended,
            None if !self.is_past_a_member || starts_capture(start) => State::Plain(raw),
            None if start.len() < MAGIC_BYTES => return Err(ErrorKind::UnexpectedEof.into()),
            None => return Err(io::Error::other("what follows the compressed data is not a capture")),
        })
    }

    fn advance(&mut self) -> io::Result<()> {
        self.plain_bytes = 0;
        let raw = match std::mem::take(&mut self.state) {
            State::Between(raw) => return self.begin(raw).map(|state| self.state = state),
            State::Plain(_) | State::Ended => return Ok(()),
            State::Gzip(decoder) => decoder.into_inner(),
            State::Zstd(decoder) => decoder.finish(),
            State::Xz(decoder) => decoder.into_inner(),
            State::Lzma(decoder) => {
                let (mut raw, unused) = decoder.into_parts();
                raw.put_back(&unused);
                raw
            }
            State::Bzip2(decoder) => decoder.into_inner(),
            // The library takes a missing end mark for the end of the frame.
            State::Lz4(decoder) if decoder.get_ref().has_ended => return Err(ErrorKind::UnexpectedEof.into()),
            State::Lz4(decoder) => decoder.into_inner(),
        };
        (self.state, self.is_past_a_member) = (State::Between(raw), true);
        Ok(())
    }
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = match &mut self.state {
                State::Ended => return Ok(0),
                State::Between(_) => 0,
                State::Plain(raw) => {
                    return raw.read(buffer).inspect(|&count| self.plain_bytes += count as u64);
                }
                State::Gzip(decoder) => decoder.read(buffer)?,
                State::Zstd(decoder) => decoder.read(buffer)?,
                State::Xz(decoder) => decoder.read(buffer)?,
                State::Lzma(decoder) => decoder.read(buffer)?,
                State::Bzip2(decoder) => decoder.read(buffer)?,
                State::Lz4(decoder) => decoder.read(buffer)?,
            };
            if count > 0 {
                return Ok(count);
            }
            self.advance()?;
        }
    }
}

/// The stream as it is stored, buffered, with a way to put bytes back.
struct Raw<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    used: usize,
    /// A reader asked for more than there is.
    has_ended: bool,
}

impl Raw<'_> {
    /// At least `length` bytes, or all that are left.
    fn peek(&mut self, length: usize) -> io::Result<&[u8]> {
        while self.buffer.len() - self.used < length {
            self.buffer.drain(..std::mem::take(&mut self.used));
            let held = self.buffer.len();
            self.buffer.resize(held + BUFFER_BYTES, 0);
            let read = self.source.read(&mut self.buffer[held..]);
            self.buffer.truncate(held + read.as_ref().unwrap_or(&0));
            match read {
                Ok(0) => break,
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(&self.buffer[self.used..])
    }

    fn put_back(&mut self, bytes: &[u8]) {
        self.buffer.splice(..std::mem::take(&mut self.used), bytes.iter().copied());
    }

    /// xz allows zeros between members, and tools that write whole blocks add them to any format.
    fn skip_zeros(&mut self) -> io::Result<()> {
        while let zeros @ 1.. = self.peek(1)?.iter().take_while(|&&byte| byte == 0).count() {
            self.used += zeros;
        }
        Ok(())
    }
}

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.used == self.buffer.len() && buffer.len() >= BUFFER_BYTES {
            self.source.read(buffer)?
        } else {
            let count = self.fill_buf()?.read(buffer)?;
            self.used += count;
            count
        };
        self.has_ended |= count == 0 && !buffer.is_empty();
        Ok(count)
    }
}

impl BufRead for Raw<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.used += count;
    }
}
