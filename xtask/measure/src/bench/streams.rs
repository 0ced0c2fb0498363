//! The streams that are measured. Their addresses are made up, so none goes onto a link.

use std::collections::HashMap;
use std::fs;

use anyhow::Result;
use bytemuck::{Pod, Zeroable};
use freqmon::capture::Files;
use freqmon_common::key::split_mix;
use freqmon_common::packet::protocol::{TCP, UDP};
use freqmon_common::{Count, Key};
use freqmon_lab::{Need, shared, stream};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub const PACKETS: usize = 1 << 20;
const ZIPF_KEYS: u32 = 1 << 20;
const SMALLEST_FRAME: u16 = 60;
const LARGEST_FRAME: u16 = 1514;
/// The "simple IMIX": seven small frames, four medium ones and a large one.
pub const MIXED_FRAMES: [u16; 12] = [60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514];

/// What differs between the packets of a stream, as the feeding program reads it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Variation {
    pub source: u32,
    destination: u32,
    ports: u32,
    pub length: u16,
    protocol: u16,
}

impl Variation {
    /// A small packet to the one destination.
    fn from(key: u32) -> Self {
        let source = stream::ipv4(key).to_bits();
        Self { source, destination: 1, ports: 1, length: SMALLEST_FRAME, protocol: UDP.into() }
    }

    pub fn tuple(&self) -> Key {
        let rest = u64::from(self.ports) | u64::from(self.protocol) << Key::PROTO_SHIFT;
        Key { src: [self.source.into(), 0], dst: [self.destination.into(), 0], rest }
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

    /// 2^20 flows at Zipf 1.1, which share 2^18 sources and 2^12 destinations.
    pub fn usual() -> Self {
        let flow = |mut rank: u64| {
            let [ends, ports] = [(); 2].map(|()| split_mix(&mut rank));
            Variation {
                destination: stream::ipv4(stream::FIRST_NEW | (ends >> 52) as u32).to_bits(),
                ports: ports as u32,
                protocol: if ports >> 62 == 0 { UDP } else { TCP }.into(),
                ..Variation::from(ends as u32 % (1 << 18))
            }
        };
        let packets = stream::zipf(ZIPF_KEYS, 1.1, 1).take(PACKETS).map(|rank| flow(rank.into())).collect();
        Self { name: "usual".into(), ipv6: false, packets }
    }

    /// A new source and source port in every packet, to one address.
    pub fn spoofed_flood() -> Self {
        let stream = Self::all_new(0).changed("", |packet| packet.ports = packet.source >> 16 | 53 << 24);
        Self { name: "flood".into(), ..stream }
    }

    /// A pattern of keys, each a flow between addresses of its own, so that every table meets all of it.
    pub fn adversary(name: &str, packets: impl Iterator<Item = (u32, u16)>) -> Self {
        let packets = packets.take(PACKETS).map(|(key, length)| Variation { length, ..Variation::from(key) });
        Self {
            name: name.into(),
            ..Self { name: String::new(), ipv6: false, packets: packets.collect() }.with_destinations()
        }
    }

    pub fn over_ipv6(self) -> Self {
        Self {
            ipv6: true,
            ..self.changed("IPv6", |packet| packet.length = (packet.length + 20).min(LARGEST_FRAME))
        }
    }

    pub fn with_mixed_sizes(self) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.packets.len() as u64);
        self.changed("mixed sizes", |it| it.length = *MIXED_FRAMES.choose(&mut random).unwrap_or(&0))
    }

    /// Gives each source a destination of its own, so that every view has many keys.
    pub fn with_destinations(self) -> Self {
        self.changed("destinations too", |packet| packet.destination = packet.source.rotate_left(16))
    }

    /// Spreads the destinations evenly over these IPv4 addresses.
    pub fn towards(self, addresses: &[u32]) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(addresses.len() as u64);
        let how = format!("{} destinations", addresses.len());
        self.changed(&how, |it| it.destination = addresses[random.random_range(0..addresses.len())].to_be())
    }

    pub fn repeated(self) -> Self {
        let packets = self.packets.iter().copied().cycle().take(PACKETS).collect();
        Self { name: "real, with the same few keys on each lap".into(), packets, ..self }
    }

    /// Laps of this stream with all addresses moved on each, so that new flows keep arriving.
    pub fn in_laps(self) -> Self {
        let lap = |number: u32| {
            let shift = stream::ipv4(number).to_bits();
            self.packets.iter().map(move |it| Variation {
                source: it.source.wrapping_add(shift),
                destination: it.destination.wrapping_add(shift),
                ..*it
            })
        };
        Self { name: "real".into(), ipv6: false, packets: (0..).flat_map(lap).take(PACKETS).collect() }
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
                length: record.length.clamp(SMALLEST_FRAME.into(), LARGEST_FRAME.into()) as u16,
                protocol: tuple.proto().into(),
            }));
            Ok(())
        })?;
        Ok(Some(Self { name: "real captures".into(), ipv6: false, packets }))
    }
}
