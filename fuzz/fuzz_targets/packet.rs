//! The packet parser: it never panics, its fast path agrees with it, and a cut changes no address.

#![no_main]

use freqmon_common::Key;
use freqmon_common::packet::offload::{Aggregate, repeated_headers};
use freqmon_common::packet::{Frame, Packet, Skip, parse};

/// A frame as the kernel's fast path sees it: the first buffer only.
struct FirstBuffer<'a>(&'a [u8]);

impl Frame for FirstBuffer<'_> {
    const SHALLOW: bool = true;

    fn load<T: bytemuck::Pod>(&self, offset: usize) -> Option<T> {
        self.0.load(offset)
    }
}

fn parsed(frame: &impl Frame, first_header: u16) -> Result<(Key, usize), Skip> {
    let mut packet = Packet::default();
    parse(frame, first_header, 0, &mut packet).map(|()| (packet.tuple, packet.transport))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [high, low, cut, segments, frame @ ..] = input else { return };
    let first_header = u16::from_be_bytes([*high, *low]);
    let start = &frame[..frame.len().min((*cut).into())];
    let whole = parsed(&frame, first_header);

    let quick = parsed(&FirstBuffer(start), first_header);
    assert!(quick == whole || quick == Err(Skip::TooDeep));

    let addresses =
        |result: Result<(Key, usize), Skip>| result.map(|(key, _)| (key.src_addr(), key.dst_addr()));
    let of_start = addresses(parsed(&start, first_header));
    assert!(of_start == addresses(whole) || of_start == Err(Skip::Truncated));

    if let Ok((tuple, transport)) = whole {
        let aggregate = Aggregate {
            length: frame.len() as u32,
            segment_size: 1 + u32::from(*cut),
            segments: (*segments).into(),
        };
        let wire = aggregate.on_the_wire(repeated_headers(&frame, &Packet { tuple, transport }));
        assert!(wire.packets >= 1 && wire.bytes >= frame.len() as u64);
    }
});
