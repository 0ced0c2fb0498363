//! The parser, as global functions: see [`crate::functions`].
//!
//! Optimised for speed, its loops take a shape that Linux 6.1 refuses; `build-ebpf` checks for it.

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use bytemuck::{Pod, Zeroable};
use freqmon_common::field::FieldSet;
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::packet::details;
use freqmon_common::packet::headers;
use freqmon_common::packet::offload::LastSegment;
use freqmon_common::packet::{self, Frame, Offsets, Skip, Start, tunnel};
use freqmon_common::{Count, Key, Record};

use crate::bank::Bank;
use crate::frames::{Buffer, Direct, FirstBufferOr, SocketBuffer, XdpBuffer};

/// A record, and where its headers are. It lies in the bank's scratch space, of which the verifier knows nothing:
/// all ways through the parser then look alike to it, and it walks the counters once.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Parsed {
    pub record: Record,
    /// The [`Offsets`] and the [`Start`], as [`encode_places`] writes them.
    places: u64,
    /// At tc: what is counted next, and what is left of an aggregate after that.
    pub wire: Count,
    pub last_segment: LastSegment,
}

impl Parsed {
    /// For a packet that has entered the bank.
    #[inline(always)]
    pub fn of(bank: &mut Bank) -> &'static mut Parsed {
        // SAFETY: this packet has entered the bank, so no other uses its scratch space, and nothing else uses this
        // part of it.
        bytemuck::must_cast_mut(unsafe { &mut (*bank.scratch_pointer()).packet })
    }

    /// Fills the tuple. The usual headers are read in place, with no call.
    #[inline(always)]
    pub fn locate(&mut self, direct: Option<Direct>, buffer: impl Calls, start: Start) -> Result<(), Skip> {
        self.places =
            match direct.map(|direct| direct.locate(Start { offset: 0, ..start }, &mut self.record.tuple)) {
                None | Some(Err(Skip::TooDeep)) => {
                    encode_places(start, Whole(buffer).locate(start, &mut self.record.tuple)?)
                }
                Some(outcome) => encode_places(start, outcome?),
            };
        Ok(())
    }

    #[inline(always)]
    pub fn offsets(&self) -> Offsets {
        decode_offsets(self.places & ((1 << START_SHIFT) - 1))
    }

    #[inline(always)]
    fn start(&self) -> Start {
        decode_start(self.places >> START_SHIFT)
    }

    /// Goes on to the packet inside, if this one is in a tunnel.
    #[inline(always)]
    pub fn go_inside(&mut self, buffer: impl Calls) {
        let (mut start, mut at) = (self.start(), self.offsets());
        packet::open_tunnel(&Whole(buffer), &mut start, &mut at, &mut self.record.tuple);
        self.places = encode_places(start, at);
    }

    /// Fills the `wanted` fields of a frame of `length` bytes.
    #[inline(always)]
    pub fn read_details(&mut self, buffer: impl Calls, length: u64, wanted: FieldSet) {
        buffer.read_details(written(self), length, wanted);
        if wanted.intersects(headers::FIELDS) {
            buffer.read_headers(written(self), length, wanted);
        }
    }
}

/// The global functions for one kind of context.
pub trait Calls: Buffer {
    fn locate_whole(self, start: u64, tuple: &mut Key) -> u64;
    fn find_payload(self, rest: u64, transport: u16) -> u64;
    fn read_details(self, parsed: &mut Parsed, length: u64, wanted: FieldSet);
    fn read_headers(self, parsed: &mut Parsed, length: u64, wanted: FieldSet);
}

/// A buffer whose every header is followed, in a call.
pub struct Whole<B>(pub B);

impl<B: Calls> Frame for Whole<B> {
    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        self.0.load(offset)
    }

    #[inline(always)]
    fn locate(&self, start: Start, tuple: &mut Key) -> Result<Offsets, Skip> {
        decode(self.0.locate_whole(encode_start(start), written(tuple)))
    }

    #[inline(always)]
    fn payload(&self, rest: u64, transport: usize) -> Option<Start> {
        let word = opaque(self.0.find_payload(rest, transport as u16));
        (word != 0).then_some(decode_start(word))
    }
}

macro_rules! global_functions {
    ($buffer:ident, $context:ty, $locate:ident, $payload:ident, $read_details:ident, $read_headers:ident) => {
        impl Calls for $buffer {
            #[inline(always)]
            fn locate_whole(self, start: u64, tuple: &mut Key) -> u64 {
                $locate(self.0, start, tuple)
            }

            #[inline(always)]
            fn find_payload(self, rest: u64, transport: u16) -> u64 {
                $payload(self.0, rest, transport)
            }

            #[inline(always)]
            fn read_details(self, parsed: &mut Parsed, length: u64, wanted: FieldSet) {
                $read_details(self.0, parsed, length, wanted.0);
            }

            #[inline(always)]
            fn read_headers(self, parsed: &mut Parsed, length: u64, wanted: FieldSet) {
                $read_headers(self.0, parsed, length, wanted.0);
            }
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        pub extern "C" fn $read_headers(
            context: *mut $context,
            parsed: *mut Parsed,
            length: u64,
            wanted: u64,
        ) -> u64 {
            // SAFETY: the verifier has checked that the pointer is null or valid.
            if let Some(parsed) = unsafe { parsed.as_mut() } {
                let (frame, at) = (FirstBufferOr($buffer(context)), parsed.offsets());
                headers::read(&frame, at, length, FieldSet(wanted), &mut parsed.record);
            }
            opaque(0)
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        #[optimize(size)]
        pub extern "C" fn $locate(context: *mut $context, start: u64, tuple: *mut Key) -> u64 {
            // SAFETY: the verifier has checked that the pointer is null or valid.
            let Some(tuple) = (unsafe { tuple.as_mut() }) else { return 0 };
            encode(packet::locate(&$buffer(context), decode_start(start), tuple))
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        #[optimize(size)]
        pub extern "C" fn $payload(context: *mut $context, rest: u64, transport: u16) -> u64 {
            tunnel::payload(&$buffer(context), rest, transport.into()).map_or(0, encode_start)
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        pub extern "C" fn $read_details(
            context: *mut $context,
            parsed: *mut Parsed,
            length: u64,
            wanted: u64,
        ) -> u64 {
            // SAFETY: as above.
            if let Some(parsed) = unsafe { parsed.as_mut() } {
                read_details($buffer(context), parsed, length, FieldSet(wanted));
            }
            opaque(0)
        }
    };
}

global_functions!(XdpBuffer, xdp_md, xdp_locate, xdp_payload, xdp_read_details, xdp_read_headers);
global_functions!(SocketBuffer, __sk_buff, tc_locate, tc_payload, tc_read_details, tc_read_headers);

#[inline(always)]
fn read_details(buffer: impl Calls, parsed: &mut Parsed, length: u64, wanted: FieldSet) {
    let (start, at) = (parsed.start(), parsed.offsets());
    details::read(&FirstBufferOr(buffer), start, at, length, wanted, &mut parsed.record);
    if let Some(control) = buffer.stripped_vlan_tag()
        && start.offset == 0
    {
        details::set_vlan(&mut parsed.record, control);
    }
}

/// Most releases of Linux 6.1 refuse an argument with unwritten bytes, and the compiler drops zeroes that it
/// sees nobody read.
#[inline(always)]
fn written<T>(value: &mut T) -> &mut T {
    opaque_ref(value);
    value
}

/// Above the offsets, whose fragment has two bits.
const START_SHIFT: u32 = 34;

/// One word, since [`Parsed`] must also fit the stack. It keeps 14 bits of the start's offset, so the link fields
/// of a tunnelled frame that starts past 16 KiB are wrong.
#[inline(always)]
fn encode_places(start: Start, at: Offsets) -> u64 {
    encode(Ok(at)) & ((1 << START_SHIFT) - 1) | encode_start(start) << START_SHIFT
}

/// Above every reason for a skip.
const KEYED: u64 = 1 << 48;

#[inline(always)]
fn encode(located: Result<Offsets, Skip>) -> u64 {
    let word =
        |at: Offsets| u64::from(at.network) | u64::from(at.transport) << 16 | u64::from(at.fragment) << 32;
    located.map_or_else(|reason| reason as u64, |at| KEYED | word(at))
}

#[inline(always)]
fn decode(word: u64) -> Result<Offsets, Skip> {
    // The compiler knows what a function can return and would drop checks that the verifier needs.
    match opaque(word) {
        0 => Err(Skip::ALL[0]),
        1 => Err(Skip::ALL[1]),
        2 => Err(Skip::ALL[2]),
        3 => Err(Skip::ALL[3]),
        word => Ok(decode_offsets(word)),
    }
}

#[inline(always)]
fn decode_offsets(word: u64) -> Offsets {
    Offsets { network: word as u16, transport: (word >> 16) as u16, fragment: (word >> 32) as u8 }
}

#[inline(always)]
fn encode_start(start: Start) -> u64 {
    u64::from(start.kind) | (start.offset as u64) << 16
}

#[inline(always)]
fn decode_start(word: u64) -> Start {
    Start { kind: word as u16, offset: (word >> 16) as usize }
}
