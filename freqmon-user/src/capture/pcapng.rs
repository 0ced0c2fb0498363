//! The pcapng format. Blocks that describe no packet and no interface are stepped over unread.

use super::decompress::is_compressed;
use super::format::{Entry, Next, number_at, short_at, starts_pcap, starts_pcapng};
use super::input::Input;
use super::link::Mark;
use super::{Error, MAX_RECORD_BYTES};

/// A block's type and its length, twice. In a section header the third word shows the byte order instead.
const MIN_BLOCK_BYTES: usize = 12;
const MAX_OTHER_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;

// Block types.
const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

// Option codes.
const PACKET_FLAGS: u16 = 2;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

const MALFORMED: &str = "a block's contents do not fit its length";

#[derive(Default)]
pub(super) struct Section {
    big_endian: bool,
    interfaces: Vec<Interface>,
}

impl Section {
    pub fn next(&mut self, input: &mut Input) -> Result<Next, Error> {
        loop {
            let offset = input.offset();
            let damaged = |problem: String| Error::Damaged { offset, problem };
            let start = input.peek(MIN_BLOCK_BYTES)?;
            if start.len() < MIN_BLOCK_BYTES {
                return Ok(Next::End);
            }
            let kind = number_at(start, 0, self.big_endian);
            let is_packet = matches!(kind, ENHANCED_PACKET | SIMPLE_PACKET | OBSOLETE_PACKET);
            if kind == SECTION_HEADER {
                if !starts_pcapng(start) {
                    return Err(damaged("a section header has no byte-order mark".into()));
                }
                *self = Self { big_endian: start[8] == 0x1a, interfaces: Vec::new() };
            } else if !is_packet && (starts_pcap(start) || (start[2..4] != [0, 0] && is_compressed(start))) {
                return Ok(Next::Joined);
            }

            let length = number_at(start, 4, self.big_endian) as usize;
            let limit = if is_packet { MAX_RECORD_BYTES } else { MAX_OTHER_BLOCK_BYTES };
            if !(MIN_BLOCK_BYTES..=limit).contains(&length) {
                return Err(damaged(format!(
                    "a block claims {length} bytes, outside {MIN_BLOCK_BYTES} to {limit}"
                )));
            }
            let block = input.peek(length)?;
            if block.len() < length {
                return Ok(Next::End);
            }
            if number_at(block, length - 4, self.big_endian) as usize != length {
                return Err(damaged("a block's two lengths differ".into()));
            }
            if is_packet {
                return self.packet(kind, &block[..length - 4]).map(Next::Packet).map_err(damaged);
            }
            if kind == INTERFACE {
                self.describe_interface(&block[..length - 4]).map_err(damaged)?;
            }
            input.advance(length);
        }
    }

    /// Here and below, `block` lacks its second length.
    fn packet(&self, kind: u32, block: &[u8]) -> Result<Entry, String> {
        let start = if kind == SIMPLE_PACKET { 12 } else { 28 };
        let room = block.len().checked_sub(start).ok_or(MALFORMED)?;
        let word = |at: usize| number_at(block, at, self.big_endian);
        let id = match kind {
            SIMPLE_PACKET => 0,
            OBSOLETE_PACKET => short_at(block, 8, self.big_endian).into(),
            _ => word(8),
        };
        let interface = self.interfaces.get(id as usize);
        let interface =
            interface.ok_or_else(|| format!("a packet names interface {id}, which is not described"))?;
        let (link_type, size) = (interface.link_type, block.len() + 4);
        if kind == SIMPLE_PACKET {
            let data = start..start + room.min(word(8) as usize).min(interface.snap_length);
            return Ok(Entry { time: None, length: word(8), link_type, mark: Mark::Unmarked, data, size });
        }

        let captured = word(20) as usize;
        if captured > room {
            return Err(MALFORMED.into());
        }
        let flags = self.option(block, start + captured.next_multiple_of(4), PACKET_FLAGS);
        let mark = match flags.map(|flags: [u8; 4]| number_at(&flags, 0, self.big_endian) & 3) {
            Some(1) => Mark::In,
            Some(2) => Mark::Out,
            _ => Mark::Unmarked,
        };
        let time = Some(interface.time(u64::from(word(12)) << 32 | u64::from(word(16))));
        Ok(Entry { time, length: word(24), link_type, mark, data: start..start + captured, size })
    }

    fn describe_interface(&mut self, block: &[u8]) -> Result<(), String> {
        const OPTIONS: usize = 16;
        if block.len() < OPTIONS {
            return Err(MALFORMED.into());
        }
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(format!("a section describes more than {MAX_INTERFACES} interfaces"));
        }
        let [resolution] = self.option(block, OPTIONS, TIME_RESOLUTION).unwrap_or([6]);
        let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let offset = self.option(block, OPTIONS, TIME_OFFSET).unwrap_or_default();
        let snap_length = number_at(block, 12, self.big_endian) as usize;
        self.interfaces.push(Interface {
            link_type: short_at(block, 8, self.big_endian),
            snap_length: if snap_length == 0 { usize::MAX } else { snap_length },
            ticks_per_second: base.saturating_pow((resolution & 0x7f).into()),
            offset_seconds: if self.big_endian {
                i64::from_be_bytes(offset)
            } else {
                i64::from_le_bytes(offset)
            },
        });
        Ok(())
    }

    /// The value of the option `wanted`, among those that start at `at`.
    fn option<const N: usize>(&self, block: &[u8], mut at: usize, wanted: u16) -> Option<[u8; N]> {
        loop {
            let header = block.get(at..at + 4)?;
            let length = usize::from(short_at(header, 2, self.big_endian));
            match short_at(header, 0, self.big_endian) {
                0 => return None,
                code if code == wanted => return block.get(at + 4..at + 4 + length)?.first_chunk().copied(),
                _ => at += 4 + length.next_multiple_of(4),
            }
        }
    }
}

struct Interface {
    link_type: u16,
    snap_length: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn time(&self, ticks: u64) -> i128 {
        const NANOS: u128 = 1_000_000_000;
        (u128::from(ticks) * NANOS / self.ticks_per_second) as i128
            + i128::from(self.offset_seconds) * NANOS as i128
    }
}
