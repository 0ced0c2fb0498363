//! Capture files: pcap and pcapng, plain or compressed, read in one pass in flat memory.

mod decompress;
mod files;
mod format;
mod hosts;
mod input;
mod link;
mod pcap;
mod pcapng;
mod periods;
mod reader;
mod review;
mod slots;
mod source;
mod stdin;
mod tunnels;

use std::io::{self, Read};

use freqmon_common::field::FieldSet;
use freqmon_common::packet::Start;
use freqmon_common::packet::{self, Skip};
use freqmon_common::{Count, Key, Plan};

pub use files::Files;
use link::Link;
pub use periods::{Period, Periods};
use reader::Reader;
pub(crate) use source::Captures;

/// Four times the largest aggregate that Linux builds.
pub const MAX_RECORD_BYTES: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is empty, so it is not a capture")]
    Empty,
    #[error(
        "it is not a capture: freqmon reads pcap and pcapng, plain or compressed with gzip, zstd, xz, bzip2 or lz4"
    )]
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
    link: Link<'a>,
}

impl Record<'_> {
    pub fn tuple(&self) -> Result<Key, Skip> {
        self.with_fields(FieldSet::NONE, false).map(|record| record.tuple)
    }

    /// The packet as the kernel program would parse it under `plan`.
    #[inline(always)]
    pub fn for_plan(&self, plan: &Plan) -> Result<freqmon_common::Record, Skip> {
        self.with_fields(plan.fields, plan.inside != 0)
    }

    /// The packet's 5-tuple and at least the `wanted` fields of its headers, from `inside` a tunnel if asked.
    #[inline(always)]
    pub fn with_fields(&self, wanted: FieldSet, inside: bool) -> Result<freqmon_common::Record, Skip> {
        let (kind, offset) = self.link.start?;
        packet::read(&self.link.data, Start { kind, offset }, self.length.into(), wanted, inside)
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

/// Hands each record of a stream of captures to `visit`. Offsets count uncompressed bytes.
pub fn read<'a, E: From<Error>>(
    source: impl Read + 'a,
    mut visit: impl FnMut(Record) -> Result<(), E>,
) -> Result<Ending, E> {
    let mut reader = Reader::open(source)?;
    while let Some(record) = reader.record() {
        visit(record)?;
        reader.advance()?;
    }
    Ok(reader.ending())
}
