//! The streams that are measured. Their addresses are made up, so none goes onto a link.

use std::collections::{HashMap, VecDeque};
use std::fs;

use anyhow::Result;
use bytemuck::{Pod, Zeroable};
use freqmon::capture::Files;
use freqmon_common::frequent::BYTE_LEVEL_SHIFT;
use freqmon_common::{Count, Key};
use freqmon_lab::{Need, shared, stream};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub const PACKETS: usize = 1 << 20;
const ZIPF_KEYS: u32 = 1 << 20;
const SMALLEST_FRAME: u32 = 60;
const LARGEST_FRAME: u32 = 1514;
/// The "simple IMIX": seven small frames, four medium ones and a large one.
pub const MIXED_FRAMES: [u32; 12] = [60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514];

/// What differs between the packets of a stream, as the feeding program reads it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Variation {
    pub source: u32,
    destination: u32,
    ports: u32,
    pub length: u32,
}

impl Variation {
    /// A small packet to the one destination.
    fn from(key: u32) -> Self {
        Self { source: stream::ipv4(key).to_bits(), destination: 1, ports: 1, length: SMALLEST_FRAME }
    }

    pub fn tuple(&self) -> Key {
        Key { src: [self.source.into(), 0], dst: [self.destination.into(), 0], rest: self.ports.into() }
    }

    pub fn wire(&self) -> Count {
        Count { packets: 1, bytes: self.length.into() }
    }
}

pub struct Stream {
    pub name: String,
    pub ipv6: bool,
    pub packets: Vec<Variation>,
}

impl Stream {
    fn of(name: &str, keys: impl Iterator<Item = u32>, length: usize) -> Self {
        Self { name: name.into(), ipv6: false, packets: keys.take(length).map(Variation::from).collect() }
    }

    fn changed(mut self, how: &str, change: impl FnMut(&mut Variation)) -> Self {
        self.packets.iter_mut().for_each(change);
        Self { name: format!("{}, {how}", self.name), ..self }
    }

    pub fn one_key() -> Self {
        Self::of("one key", std::iter::repeat(0), PACKETS)
    }

    pub fn zipf(exponent: f64, seed: u64) -> Self {
        Self::of(&format!("Zipf {exponent}"), stream::zipf(ZIPF_KEYS, exponent, seed), PACKETS)
    }

    pub fn long_zipf(times: usize) -> Self {
        Self::of(
            &format!("Zipf 1.1, {times} times as long"),
            stream::zipf(ZIPF_KEYS, 1.1, 1),
            times * PACKETS,
        )
    }

    pub fn all_new(part: usize) -> Self {
        Self::of("all keys new", stream::all_new().skip(part * PACKETS), PACKETS)
    }

    pub fn flood(seed: u64) -> Self {
        Self::of("90% flood", stream::flooded(stream::zipf(ZIPF_KEYS, 1.1, seed), 0.9, seed), PACKETS)
    }

    /// One key more than there are counters, and always the one that has just lost its counter. Counters are
    /// given away in turn, so this needs no seed. Frames of one level make both metrics go in step.
    pub fn worst(counters: u32) -> Self {
        let (mut residents, mut outsider) = (VecDeque::from_iter(0..counters), counters);
        let chase = (0..=counters).cycle().map(move |turn| match turn {
            // This packet raises the floor.
            0 => outsider,
            _ => {
                residents.push_back(outsider);
                std::mem::replace(&mut outsider, residents.pop_front().unwrap_or_default())
            }
        });
        let mut stream = Self::of("", (0..counters).chain(chase), PACKETS).with_destinations();
        stream.packets.iter_mut().for_each(|packet| packet.length = 1 << BYTE_LEVEL_SHIFT);
        Self { name: "worst case".into(), ..stream }
    }

    pub fn over_ipv6(self) -> Self {
        Self { ipv6: true, ..self.changed("IPv6", |packet| packet.length += 20) }
    }

    pub fn with_mixed_sizes(self) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.packets.len() as u64);
        self.changed("mixed sizes", |it| it.length = *MIXED_FRAMES.choose(&mut random).unwrap_or(&0))
    }

    /// Gives each source a destination of its own, so that no view has an easy time.
    pub fn with_destinations(self) -> Self {
        self.changed("destinations too", |packet| packet.destination = packet.source.rotate_left(16))
    }

    /// Spreads the destinations evenly over the first `count` addresses of 10.0.0.0/8.
    pub fn towards(self, count: u32) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(count.into());
        let how = format!("{count} destinations");
        self.changed(&how, |it| it.destination = (10 << 24 | random.random_range(0..count)).to_be())
    }

    pub fn repeated(self) -> Self {
        Self { packets: self.packets.iter().copied().cycle().take(PACKETS).collect(), ..self }
    }

    /// The public `real-*` captures end to end, with an IPv4 stand-in for each address.
    pub fn real() -> Result<Option<Self>> {
        if !super::available("the real captures", &[Need::Shared("captures")]) {
            return Ok(None);
        }
        let mut paths: Vec<_> =
            fs::read_dir(shared().join("captures"))?.flatten().map(|it| it.path()).collect();
        paths.retain(|path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            name.starts_with("real-") && name.ends_with(".pcap")
        });
        paths.sort();

        let (mut packets, mut numbers) = (Vec::new(), HashMap::new());
        let mut stand_in = |address: [u64; 2]| {
            let next = numbers.len() as u32;
            stream::ipv4(*numbers.entry(address).or_insert(next)).to_bits()
        };
        Files::new(&paths)?.read(|record| {
            packets.extend(record.tuple().map(|tuple| Variation {
                source: stand_in(tuple.src),
                destination: stand_in(tuple.dst),
                ports: tuple.rest as u32,
                length: record.length.clamp(SMALLEST_FRAME, LARGEST_FRAME),
            }));
            Ok(())
        })?;
        Ok(Some(Self { name: "real captures".into(), ipv6: false, packets }))
    }
}
