//! The pcap format.

use super::decompress::is_compressed;
use super::format::{Entry, Next, number_at, starts_pcap, starts_pcapng};
use super::input::Input;
use super::link::Mark;
use super::{Error, MAX_RECORD_BYTES};

pub(super) const FILE_HEADER_BYTES: usize = 24;

pub(super) struct Pcap {
    pub link_type: u16,
    big_endian: bool,
    nanoseconds_per_tick: i64,
    record_header_bytes: usize,
}

impl Pcap {
    pub fn new(header: &[u8; FILE_HEADER_BYTES]) -> Self {
        const NANOSECONDS: u32 = 0xa1b2_3c4d;
        const MODIFIED: u32 = 0xa1b2_cd34;
        let big_endian = header[0] == 0xa1;
        let magic = number_at(header, 0, big_endian);
        Self {
            // The upper half of the field describes checksum trailers.
            link_type: number_at(header, 20, big_endian) as u16,
            big_endian,
            nanoseconds_per_tick: if magic == NANOSECONDS { 1 } else { 1000 },
            record_header_bytes: if magic == MODIFIED { 24 } else { 16 },
        }
    }

    #[inline(always)]
    pub fn next(&self, input: &mut Input) -> Result<Next, Error> {
        let header = input.peek(self.record_header_bytes)?;
        if header.len() < self.record_header_bytes {
            return Ok(Next::End);
        }
        let number = |at| number_at(header, at, self.big_endian);
        let (seconds, ticks, captured, length) = (number(0), number(4), number(8), number(12));
        // A record's time can look like a compressor's magic number, so its lengths decide.
        let is_absurd = captured.max(length) as usize > MAX_RECORD_BYTES;
        if starts_pcap(header) || (is_absurd && (starts_pcapng(header) || is_compressed(header))) {
            return Ok(Next::Joined);
        }
        if captured as usize > MAX_RECORD_BYTES {
            let problem = format!("a record claims {captured} bytes, and the limit is {MAX_RECORD_BYTES}");
            return Err(Error::Damaged { offset: input.offset(), problem });
        }
        let size = self.record_header_bytes + captured as usize;
        if input.peek(size)?.len() < size {
            return Ok(Next::End);
        }
        let time = i64::from(seconds) * 1_000_000_000 + i64::from(ticks) * self.nanoseconds_per_tick;
        Ok(Next::Packet(Entry {
            time: Some(time.into()),
            length,
            link_type: self.link_type,
            mark: Mark::Unmarked,
            data: self.record_header_bytes..size,
            size,
        }))
    }
}
