//! Capture files: pcap and pcapng, plain or compressed, read in one pass in flat memory.

mod files;
mod input;
mod link;
mod pcap;
mod pcapng;
mod periods;
mod stdin;

use std::io::{self, Read};

use freqmon_common::packet::{self, Packet, Skip};
use freqmon_common::{Count, Key};

pub use files::Files;
use input::Input;
use link::LinkType;
pub use periods::{Period, Periods};

/// Four times the largest aggregate that Linux builds.
pub const MAX_RECORD_BYTES: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is empty, so it is not a capture")]
    Empty,
    #[error("it is not a capture: freqmon reads pcap and pcapng, plain or compressed with gzip or zstd")]
    NotACapture,
    #[error("link type {0} is not supported: freqmon reads {known}", known = link::KNOWN)]
    UnknownLinkType(u16),
    #[error("it is damaged at offset {offset}: {problem}. `pcapfix` may save the rest")]
    Damaged { offset: u64, problem: String },
    #[error("it cannot be read past offset {offset}: {cause}")]
    Unreadable { offset: u64, cause: io::Error },
}

/// A packet as a capture holds it.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Nanoseconds since 1970. A simple block of pcapng has no time.
    pub time: Option<i128>,
    /// The length on the wire, which `data` may fall short of.
    pub length: u32,
    data: &'a [u8],
    link: LinkType,
}

impl Record<'_> {
    pub fn tuple(&self) -> Result<Key, Skip> {
        let (kind, offset) = self.link.first_header(self.data)?;
        let mut packet = Packet::default();
        packet::parse(&self.data, kind, offset, &mut packet).map(|()| packet.tuple)
    }

    pub fn wire(&self) -> Count {
        Count { packets: 1, bytes: self.length.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// The stream stops inside the record that starts at this offset.
    CutAt(u64),
}

/// Hands each record of one capture to `visit`. Offsets count uncompressed bytes.
pub fn read<'a, E: From<Error>>(
    source: impl Read + 'a,
    visit: impl FnMut(Record) -> Result<(), E>,
) -> Result<Ending, E> {
    let mut input = Input::new(source)?;
    match input.peek(4)? {
        [] => Err(Error::Empty.into()),
        [0x0a, 0x0d, 0x0d, 0x0a] => pcapng::read(&mut input, visit),
        _ => pcap::read(&mut input, visit),
    }
}
