//! Made-up floods over real traffic to the same victim. They are for files only, since their addresses are anyone's.

mod header;
mod kinds;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

pub use header::{Fragment, Header, pcap, read};
pub use kinds::{Dice, FLOODS, Kind, OTHERS, TRANSFERS};

use crate::packet::{ICMP, ICMPV6};

pub const VICTIM: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 7));
/// How long a scene lasts, in seconds.
pub const LENGTH: f64 = 60.0;

/// How a real capture becomes the victim's traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    /// Its busiest receiver is the victim.
    BothWays,
    /// The same, without what the victim sends.
    Incoming,
    /// Every packet goes to the victim.
    AllToVictim,
}

#[derive(Clone, Debug, Default)]
pub struct Scene {
    pub real: Vec<Header>,
    pub added: Vec<Header>,
}

impl Scene {
    /// A real capture, stretched over the scene. One that has no times, or spans years, is spread evenly.
    pub fn over(capture: &[u8], seen: Seen) -> Self {
        let mut real = read(capture);
        let mut received = BTreeMap::<IpAddr, usize>::new();
        real.iter().for_each(|it| *received.entry(it.dst).or_default() += 1);
        let busiest = received.into_iter().max_by_key(|it| it.1).expect("IPv4 packets").0;
        let (start, span, count) = (real[0].time, real[real.len() - 1].time - real[0].time, real.len());
        for (number, header) in real.iter_mut().enumerate() {
            let has_times = (1.0..3600.0).contains(&span);
            let part = if has_times { (header.time - start) / span } else { number as f64 / count as f64 };
            header.time = part.max(0.0) * LENGTH;
            if header.dst == busiest || seen == Seen::AllToVictim {
                header.dst = VICTIM;
            } else if header.src == busiest {
                header.src = VICTIM;
            }
        }
        real.retain(|it| seen != Seen::Incoming || it.src != VICTIM);
        Self { real, added: Vec::new() }
    }

    /// Adds at least `count` packets of a kind at random times.
    pub fn with(mut self, kind: &Kind, count: usize, times: Range<f64>, seed: u64) -> Self {
        let (mut dice, vlan) = (Dice::new(seed), self.real.first().is_some_and(|it| it.vlan));
        let wanted = self.added.len() + count;
        while self.added.len() < wanted {
            let time = times.start + dice.fraction() * (times.end - times.start);
            self.added.extend((kind.draw)(&mut dice).into_iter().map(|it| Header { time, vlan, ..it }));
        }
        self
    }

    /// Makes a tenth of what was added backscatter and strays.
    pub fn impure(mut self, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        for header in self.added.iter_mut().step_by(10) {
            *header = Header { time: header.time, dst: header.dst, vlan: header.vlan, ..dice.stray() };
        }
        self
    }

    /// Spreads what was added over the victim's network of this many bits of hosts.
    pub fn carpet(mut self, bits: u32, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        for header in &mut self.added {
            if let IpAddr::V4(victim) = header.dst {
                header.dst = Ipv4Addr::from(victim.to_bits() >> bits << bits | dice.below(1 << bits)).into();
            }
        }
        self
    }

    /// The same scene in 2001:db8::/32.
    pub fn in_ipv6(mut self) -> Self {
        for header in self.real.iter_mut().chain(&mut self.added) {
            (header.src, header.dst) = (ipv6(header.src), ipv6(header.dst));
            header.length =
                header.length.saturating_add(if header.fragment == Fragment::No { 20 } else { 28 });
            if header.protocol == ICMP {
                let kind = [(8, 128), (0, 129), (3, 1)].into_iter().find(|it| it.0 == header.flags);
                (header.protocol, header.flags) = (ICMPV6, kind.map_or(3, |it| it.1));
            }
        }
        self
    }

    /// The real packets to the victim.
    pub fn own(&self) -> impl Iterator<Item = &Header> {
        self.real.iter().filter(|it| it.dst == VICTIM || it.dst == ipv6(VICTIM))
    }

    pub fn all(&self) -> impl Iterator<Item = &Header> {
        self.real.iter().chain(&self.added)
    }
}

fn ipv6(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(v4) => Ipv6Addr::from(0x2001_0db8 << 96 | u128::from(v4.to_bits()) << 64 | 1).into(),
        IpAddr::V6(_) => address,
    }
}
