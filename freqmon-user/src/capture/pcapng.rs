//! The pcapng format. Blocks that describe no packet and no interface are stepped over unread.

use pcap_parser::pcapng::{
    Block, EPB_MAGIC, IDB_MAGIC, InterfaceDescriptionBlock, OptionCode, SHB_MAGIC, SPB_MAGIC, parse_block_be,
    parse_block_le,
};
use pcap_parser::traits::PcapNGPacketBlock;

use super::input::{Input, number_at};
use super::{Ending, Error, LinkType, MAX_RECORD_BYTES, Record};

/// A block's type and its length, twice. In a section header the third word shows the byte order instead.
const MIN_BLOCK_BYTES: usize = 12;
const MAX_OTHER_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
const OBSOLETE_PACKET_MAGIC: u32 = 2;

pub(super) fn read<E: From<Error>>(
    input: &mut Input,
    mut visit: impl FnMut(Record) -> Result<(), E>,
) -> Result<Ending, E> {
    let mut section = Section::default();
    loop {
        let offset = input.offset();
        let damaged = |problem: String| Error::Damaged { offset, problem };
        let start = input.peek(MIN_BLOCK_BYTES)?;
        if start.len() < MIN_BLOCK_BYTES {
            return if offset == 0 { Err(Error::NotACapture.into()) } else { Ok(input.ending()) };
        }
        let kind = number_at(start, 0, section.big_endian);
        if kind == SHB_MAGIC {
            let big_endian = match start[8..] {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ if offset == 0 => return Err(Error::NotACapture.into()),
                _ => return Err(damaged("a section header has no byte-order mark".into()).into()),
            };
            section = Section { big_endian, interfaces: Vec::new() };
        }

        let length = number_at(start, 4, section.big_endian) as usize;
        let is_packet = matches!(kind, EPB_MAGIC | SPB_MAGIC | OBSOLETE_PACKET_MAGIC);
        let limit = if is_packet { MAX_RECORD_BYTES } else { MAX_OTHER_BLOCK_BYTES };
        if !(MIN_BLOCK_BYTES..=limit).contains(&length) {
            let problem = format!("a block claims {length} bytes, outside {MIN_BLOCK_BYTES} to {limit}");
            return Err(damaged(problem).into());
        }
        let block = input.peek(length)?;
        if block.len() < length {
            return Ok(input.ending());
        }
        if number_at(block, length - 4, section.big_endian) as usize != length {
            return Err(damaged("a block's two lengths differ".into()).into());
        }
        if (is_packet || kind == IDB_MAGIC)
            && let Some(record) = section.take_in(kind, block, offset)?
        {
            visit(record)?;
        }
        input.advance(length);
    }
}

#[derive(Default)]
struct Section {
    big_endian: bool,
    interfaces: Vec<Interface>,
}

impl Section {
    fn take_in<'a>(&mut self, kind: u32, block: &'a [u8], offset: u64) -> Result<Option<Record<'a>>, Error> {
        let damaged = |problem: &str| Error::Damaged { offset, problem: problem.into() };
        let malformed = || damaged("a block's contents do not fit its length");
        let interface = |id: u32| {
            self.interfaces
                .get(id as usize)
                .ok_or_else(|| damaged(&format!("a packet names interface {id}, which is not described")))
        };

        if kind == OBSOLETE_PACKET_MAGIC {
            // It is an enhanced block whose first word also holds a count of drops; the library lacks it.
            let data = block.get(28..block.len() - 4).ok_or_else(malformed)?;
            let word = |index: usize| number_at(block, 8 + 4 * index, self.big_endian);
            let id = if self.big_endian { word(0) >> 16 } else { word(0) & 0xffff };
            let data = data.get(..word(3) as usize).ok_or_else(malformed)?;
            return interface(id)?.record(Some((word(1), word(2))), word(4), data).map(Some);
        }
        let parsed = if self.big_endian { parse_block_be(block) } else { parse_block_le(block) };
        match parsed.map_err(|_| malformed())?.1 {
            Block::EnhancedPacket(packet) => {
                let data = &packet.data[..packet.packet_data().len()];
                interface(packet.if_id)?
                    .record(Some((packet.ts_high, packet.ts_low)), packet.origlen, data)
                    .map(Some)
            }
            Block::SimplePacket(packet) => {
                let interface = interface(0)?;
                let data = &packet.data[..packet.packet_data().len().min(interface.snap_length)];
                interface.record(None, packet.origlen, data).map(Some)
            }
            Block::InterfaceDescription(description) if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface::new(&description, self.big_endian));
                Ok(None)
            }
            _ => Err(damaged(&format!("a section describes more than {MAX_INTERFACES} interfaces"))),
        }
    }
}

struct Interface {
    /// Judged only when a packet uses it: capture tools also describe interfaces that stayed silent.
    link_type: u16,
    snap_length: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn new(description: &InterfaceDescriptionBlock, big_endian: bool) -> Self {
        let (base, exponent) =
            (if description.if_tsresol & 0x80 == 0 { 10u128 } else { 2 }, description.if_tsresol & 0x7f);
        // The library's own `if_tsoffset` ignores the section's byte order.
        let offset = description.options.iter().find(|option| option.code == OptionCode::IfTsoffset);
        let offset = offset.and_then(|option| option.value.first_chunk().copied()).unwrap_or_default();
        Self {
            link_type: description.linktype.0 as u16,
            snap_length: if description.snaplen == 0 { usize::MAX } else { description.snaplen as usize },
            ticks_per_second: base.saturating_pow(exponent.into()),
            offset_seconds: if big_endian { i64::from_be_bytes(offset) } else { i64::from_le_bytes(offset) },
        }
    }

    fn record<'a>(
        &self,
        ticks: Option<(u32, u32)>,
        length: u32,
        data: &'a [u8],
    ) -> Result<Record<'a>, Error> {
        const NANOS: u128 = 1_000_000_000;
        let time = ticks.map(|(high, low)| {
            let ticks = u128::from(high) << 32 | u128::from(low);
            (ticks * NANOS / self.ticks_per_second) as i128 + i128::from(self.offset_seconds) * NANOS as i128
        });
        Ok(Record { time, length, data, link: LinkType::new(self.link_type)? })
    }
}
