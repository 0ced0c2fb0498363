//! Streams of packets: ordinary ones, and those that are hardest on FREQUENT.

use std::iter::repeat_n;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub type Random = Xoshiro256PlusPlus;

/// The largest aggregate that the kernel hands over.
pub const LARGEST: Count = Count { packets: 65_535, bytes: 512 << 10 };

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub source: Result<u32, Skip>,
    pub wire: Count,
}

impl Packet {
    pub fn from(source: u32) -> Self {
        Self { source: Ok(source), wire: Count { packets: 1, bytes: 142 } }
    }
}

/// Every third source is IPv6, and starts with the same four bytes as its IPv4 neighbour.
pub fn key(source: u32) -> Key {
    let address: IpAddr = match source % 3 {
        2 => Ipv6Addr::from_bits(u128::from(source - 1) << 96).into(),
        _ => Ipv4Addr::from_bits(source).into(),
    };
    Key { src: Key::words(address), rest: u64::from(address.is_ipv6()) << Key::IPV6_SHIFT, ..Key::default() }
}

/// In what order the sources send.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    /// Source 0 has one packet more than n/(m+1), and the rest occur once.
    JustOverTheCeiling,
    /// m+1 sources in turn, so that each one finds the counters full.
    InTurn,
    HeavyFirst,
    HeavyLast,
    AllNew,
    /// A few heavy sources under a flood that makes up nine packets in ten.
    Flooded,
    Skewed,
    Flat,
    /// Each source sends a burst, and never again.
    Bursts,
    /// Exactly as many sources as counters.
    Fitting,
}

impl Order {
    pub const ALL: [Order; 10] = [
        Self::JustOverTheCeiling,
        Self::InTurn,
        Self::HeavyFirst,
        Self::HeavyLast,
        Self::AllNew,
        Self::Flooded,
        Self::Skewed,
        Self::Flat,
        Self::Bursts,
        Self::Fitting,
    ];

    fn sources(self, length: u32, counters: u32, random: &mut Random) -> Vec<u32> {
        let heavy = length / (counters + 1) + 1;
        let (heavy_run, once) = (repeat_n(0, heavy as usize), heavy..length);
        let mut each = |source: fn(u32, u32, &mut Random) -> u32| {
            (0..length).map(|place| source(place, counters, random)).collect()
        };
        match self {
            Self::JustOverTheCeiling => (0..length)
                .map(|place| if place % (counters + 1) == 0 { 0 } else { place })
                .chain([0])
                .collect(),
            Self::HeavyFirst => heavy_run.chain(once).collect(),
            Self::HeavyLast => once.chain(heavy_run).collect(),
            Self::InTurn => each(|place, counters, _| place % (counters + 1)),
            Self::AllNew => each(|place, _, _| place),
            Self::Flooded => each(|place, _, random| if random.random_bool(0.1) { place % 3 } else { place }),
            Self::Skewed => each(|_, _, random| random.random_range(1e-3..1.0_f64).powf(-1.2) as u32),
            Self::Flat => each(|_, counters, random| random.random_range(0..4 * counters)),
            Self::Bursts => each(|place, _, _| place.isqrt()),
            Self::Fitting => each(|_, counters, random| random.random_range(0..counters)),
        }
    }
}

/// How large the packets are.
#[derive(Clone, Copy, Debug)]
pub enum Sizes {
    Equal,
    Frames,
    /// On either side of a step of the order by bytes.
    AroundALevel,
    /// Mostly frames, and now and then an aggregate of up to the [`LARGEST`].
    Aggregates,
}

impl Sizes {
    pub const ALL: [Sizes; 4] = [Self::Equal, Self::Frames, Self::AroundALevel, Self::Aggregates];

    fn draw(self, random: &mut Random) -> Count {
        let one = |bytes| Count { packets: 1, bytes };
        match self {
            Self::Equal => one(142),
            Self::AroundALevel => one(random.random_range(2047..=2049)),
            Self::Aggregates if random.random_bool(0.01) => LARGEST,
            Self::Aggregates if random.random_bool(0.2) => {
                let halvings = random.random_range(0..15);
                let mut up_to = |most: u64| random.random_range(1..=most >> halvings);
                Count { packets: up_to(LARGEST.packets), bytes: up_to(LARGEST.bytes) }
            }
            Self::Frames | Self::Aggregates => one(random.random_range(14..=1514)),
        }
    }
}

/// About `length` packets with a source, and a few without.
pub fn stream(order: Order, sizes: Sizes, length: u32, counters: u32, random: &mut Random) -> Vec<Packet> {
    let mut packets = Vec::new();
    for source in order.sources(length, counters, random) {
        packets.push(Packet { source: Ok(source), wire: sizes.draw(random) });
        if random.random_bool(0.02) {
            let reason = Skip::ALL[random.random_range(0..Skip::ALL.len())];
            packets.push(Packet { source: Err(reason), wire: sizes.draw(random) });
        }
    }
    packets
}

/// Every order with every kind of size.
pub fn kinds() -> impl Iterator<Item = (Order, Sizes)> {
    Order::ALL.into_iter().flat_map(|order| Sizes::ALL.map(|sizes| (order, sizes)))
}
