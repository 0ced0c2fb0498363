//! The records of one stream, which may hold several captures one after another.

use std::io::Read;

use super::decompress::{MAGIC_BYTES, is_compressed};
use super::format::{Entry, starts_pcap, starts_pcapng};
use super::input::Input;
use super::link::{self, Link};
use super::pcap::{FILE_HEADER_BYTES, Pcap};
use super::pcapng::Section;
use super::{Ending, Error, Record};

enum Format {
    Pcap(Pcap),
    Pcapng(Section),
}

pub(super) struct Reader<'a> {
    input: Input<'a>,
    /// None once the stream has ended.
    format: Option<Format>,
    current: Option<Entry>,
}

impl<'a> Reader<'a> {
    /// Stands at the first record.
    pub fn open(source: impl Read + 'a) -> Result<Self, Error> {
        let mut input = Input::new(source);
        if input.peek(1)?.is_empty() {
            return Err(Error::Empty);
        }
        let format = match begin(&mut input)? {
            None => return Err(Error::NotACapture),
            Some(Format::Pcap(file)) if !link::is_known(file.link_type) => {
                return Err(Error::UnknownLinkType(file.link_type));
            }
            format => format,
        };
        let mut reader = Self { input, format, current: None };
        reader.advance()?;
        Ok(reader)
    }

    /// None at the end.
    #[inline(always)]
    pub fn record(&self) -> Option<Record<'_>> {
        let entry = self.current.as_ref()?;
        let link = Link::decode(entry.link_type, &self.input.unread()[entry.data.clone()], entry.mark);
        Some(Record { time: entry.time, length: entry.length, link })
    }

    #[inline]
    pub fn time(&self) -> Option<i128> {
        self.current.as_ref()?.time
    }

    /// It is inlined, as is all that a record passes through: a copy just after small writes stalls the processor.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<(), Error> {
        if let Some(size) = self.current.take().map(|entry| entry.size) {
            self.input.advance(size);
        }
        loop {
            let is_joined = match &mut self.format {
                Some(Format::Pcap(file)) => file.next(&mut self.input)?.put_in(&mut self.current),
                Some(Format::Pcapng(section)) => section.next(&mut self.input)?.put_in(&mut self.current),
                None => false,
            };
            if !is_joined {
                if self.current.is_none() {
                    self.format = None;
                }
                return Ok(());
            }
            self.join()?;
        }
    }

    #[cold]
    fn join(&mut self) -> Result<(), Error> {
        if is_compressed(self.input.unread()) {
            // What comes out is read in the same format, until it shows the header of another.
            if !self.input.decompress() {
                let problem = "compressed data holds compressed data; unpack it once first".into();
                return Err(Error::Damaged { offset: self.input.offset(), problem });
            }
        } else {
            self.format = begin(&mut self.input)?;
        }
        Ok(())
    }

    /// How the stream ended, once there is no record.
    pub fn ending(&self) -> Ending {
        self.input.ending()
    }
}

/// None unless a whole file header is next.
fn begin(input: &mut Input) -> Result<Option<Format>, Error> {
    let start = input.peek(MAGIC_BYTES)?;
    if starts_pcapng(start) {
        return Ok(Some(Format::Pcapng(Section::default())));
    }
    if !starts_pcap(start) {
        return Ok(None);
    }
    let Some(file) = input.peek(FILE_HEADER_BYTES)?.first_chunk().map(Pcap::new) else { return Ok(None) };
    input.advance(FILE_HEADER_BYTES);
    Ok(Some(Format::Pcap(file)))
}
