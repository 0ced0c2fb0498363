//! Capture files, written from the pcap and pcapng specifications.

use std::time::Duration;

// Link types.
pub const NULL: u16 = 0;
pub const ETHERNET: u16 = 1;
pub const PPP: u16 = 9;
pub const PPP_HDLC: u16 = 50;
pub const PPPOE: u16 = 51;
pub const RAW: u16 = 101;
pub const CISCO_HDLC: u16 = 104;
pub const LOOP: u16 = 108;
pub const LINUX_SLL: u16 = 113;
pub const IPV4: u16 = 228;
pub const IPV6: u16 = 229;
pub const LINUX_SLL2: u16 = 276;

/// When made-up captures begin, since the Unix epoch: 2026-01-05T12:00:00Z.
pub const START: Duration = Duration::from_secs(1_767_614_400);

/// An ordinary Ethernet pcap file of these frames, a millisecond apart from [`START`].
pub fn pcap(frames: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    Pcap::default().file(frames)
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Endian {
    #[default]
    Little,
    Big,
}

impl Endian {
    pub fn u16(self, value: u16) -> [u8; 2] {
        self.ordered(value.to_le_bytes())
    }

    pub fn u32(self, value: u32) -> [u8; 4] {
        self.ordered(value.to_le_bytes())
    }

    pub fn u64(self, value: u64) -> [u8; 8] {
        self.ordered(value.to_le_bytes())
    }

    fn ordered<const N: usize>(self, mut little: [u8; N]) -> [u8; N] {
        if let Self::Big = self {
            little.reverse();
        }
        little
    }
}

/// A variety of pcap file. A file is its header and then its records, so it can be written as a stream.
#[derive(Clone, Copy, Debug)]
pub struct Pcap {
    pub link_type: u16,
    pub endian: Endian,
    pub nanoseconds: bool,
    /// Records keep this much of each frame.
    pub snap_length: u32,
}

impl Default for Pcap {
    fn default() -> Self {
        Self { link_type: ETHERNET, endian: Endian::Little, nanoseconds: false, snap_length: 262_144 }
    }
}

impl Pcap {
    pub fn header(&self) -> Vec<u8> {
        let endian = self.endian;
        let magic = if self.nanoseconds { 0xa1b2_3c4d } else { 0xa1b2_c3d4 };
        let version = [endian.u16(2), endian.u16(4)].concat();
        let rest = [0, 0, self.snap_length, self.link_type.into()].map(|word| endian.u32(word));
        [&endian.u32(magic)[..], &version, rest.as_flattened()].concat()
    }

    /// `time` counts from the Unix epoch.
    pub fn record(&self, time: Duration, frame: &[u8]) -> Vec<u8> {
        let kept = &frame[..frame.len().min(self.snap_length as usize)];
        let fraction = if self.nanoseconds { time.subsec_nanos() } else { time.subsec_micros() };
        let words = [time.as_secs() as u32, fraction, kept.len() as u32, frame.len() as u32];
        [words.map(|word| self.endian.u32(word)).as_flattened(), kept].concat()
    }

    /// A whole file of these frames, a millisecond apart from [`START`].
    pub fn file(&self, frames: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
        self.timed_file((0..).map(|index| START + Duration::from_millis(index)).zip(frames))
    }

    pub fn timed_file(&self, records: impl IntoIterator<Item = (Duration, impl AsRef<[u8]>)>) -> Vec<u8> {
        let mut file = self.header();
        for (time, frame) in records {
            file.append(&mut self.record(time, frame.as_ref()));
        }
        file
    }
}

/// One section of a pcapng file. A file is one or more of them, joined.
#[derive(Clone, Debug)]
pub struct Pcapng {
    endian: Endian,
    bytes: Vec<u8>,
}

impl Pcapng {
    /// Option of an interface: one byte, n for ticks of 10^-n seconds, or 0x80 + n for 2^-n.
    pub const RESOLUTION: u16 = 9;
    /// Option of an interface: 64 bits of seconds to add to every timestamp.
    pub const TIME_OFFSET: u16 = 14;

    pub fn section(endian: Endian) -> Self {
        let body = [&endian.u32(0x1a2b_3c4d)[..], &endian.u16(1), &endian.u16(0), &[0xff; 8]].concat();
        Self { endian, bytes: Vec::new() }.block(0x0a0d_0d0a, &body)
    }

    /// Describes the next interface; they are numbered from 0. A `snap_length` of 0 is no limit.
    pub fn interface(self, link_type: u16, snap_length: u32, options: &[(u16, &[u8])]) -> Self {
        let endian = self.endian;
        let mut body = [&endian.u16(link_type)[..], &[0; 2], &endian.u32(snap_length)].concat();
        for &(code, value) in options {
            body.extend([&endian.u16(code)[..], &endian.u16(value.len() as u16), &padded(value)].concat());
        }
        if !options.is_empty() {
            body.extend([0; 4]);
        }
        self.block(1, &body)
    }

    /// An enhanced packet block. `ticks` are microseconds unless the interface says otherwise.
    pub fn packet(self, interface: u32, ticks: u64, frame: &[u8]) -> Self {
        let length = frame.len() as u32;
        let words = [interface, (ticks >> 32) as u32, ticks as u32, length, length];
        let body = [words.map(|word| self.endian.u32(word)).as_flattened(), frame].concat();
        self.block(6, &body)
    }

    /// A simple packet block, which has no time and belongs to interface 0, with `kept` bytes of the frame.
    pub fn simple_packet(self, frame: &[u8], kept: usize) -> Self {
        let body = [&self.endian.u32(frame.len() as u32), &frame[..kept]].concat();
        self.block(3, &body)
    }

    /// A block of any type.
    pub fn block(mut self, kind: u32, body: &[u8]) -> Self {
        let body = padded(body);
        let length = self.endian.u32(body.len() as u32 + 12);
        self.bytes.extend([&self.endian.u32(kind)[..], &length, &body, &length].concat());
        self
    }

    pub fn bytes(self) -> Vec<u8> {
        self.bytes
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().next_multiple_of(4), 0);
    padded
}
