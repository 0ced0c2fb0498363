//! The pcap format.

use pcap_parser::{parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified, parse_pcap_header};

use super::input::{Input, number_at};
use super::{Ending, Error, LinkType, MAX_RECORD_BYTES, Record};

const FILE_HEADER_BYTES: usize = 24;
const CAPTURED_LENGTH_AT: usize = 8;

pub(super) fn read<E: From<Error>>(
    input: &mut Input,
    mut visit: impl FnMut(Record) -> Result<(), E>,
) -> Result<Ending, E> {
    let (_, file) = parse_pcap_header(input.peek(FILE_HEADER_BYTES)?).map_err(|_| Error::NotACapture)?;
    input.advance(FILE_HEADER_BYTES);
    // The upper half of the field describes checksum trailers.
    let link = LinkType::new(file.network.0 as u16)?;
    let tick = if file.is_nanosecond_precision() { 1 } else { 1000 };
    let header_bytes = if file.is_modified_format() { 24 } else { 16 };
    let parse = match (file.is_modified_format(), file.is_bigendian()) {
        (true, _) => parse_pcap_frame_modified,
        (false, true) => parse_pcap_frame_be,
        (false, false) => parse_pcap_frame,
    };

    loop {
        let header = input.peek(header_bytes)?;
        if header.len() < header_bytes {
            return Ok(input.ending());
        }
        let captured = number_at(header, CAPTURED_LENGTH_AT, file.is_bigendian()) as usize;
        if captured > MAX_RECORD_BYTES {
            let problem = format!("a record claims {captured} bytes, and the limit is {MAX_RECORD_BYTES}");
            return Err(Error::Damaged { offset: input.offset(), problem }.into());
        }
        let Ok((_, frame)) = parse(input.peek(header_bytes + captured)?) else { return Ok(input.ending()) };
        let time = i64::from(frame.ts_sec) * 1_000_000_000 + i64::from(frame.ts_usec) * tick;
        visit(Record { time: Some(time.into()), length: frame.origlen, data: frame.data, link })?;
        input.advance(header_bytes + captured);
    }
}
