//! The 5-tuple, its masks and its keyed hash.

use core::net::IpAddr;

use bytemuck::{Pod, Zeroable};

/// A 5-tuple in five words, so that masking, comparing and hashing need no loop over bytes.
///
/// A view with other fields keeps them in the bits that it leaves free: see [`packing`](crate::packing).
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Eq, Pod, Zeroable)]
pub struct Key {
    /// In network byte order. An IPv4 address takes the first four bytes.
    pub src: [u64; 2],
    pub dst: [u64; 2],
    /// Ports, protocol, family and tag: see the constants.
    pub rest: u64,
}

impl Key {
    pub const SPORT: u64 = 0xffff << Self::SPORT_SHIFT;
    pub const DPORT: u64 = 0xffff << Self::DPORT_SHIFT;
    pub const PROTO: u64 = 0xff << Self::PROTO_SHIFT;
    pub const IPV6: u64 = 1 << Self::IPV6_SHIFT;
    /// Names the view, because all views share one hash map. Never zero in a counter that has a key.
    pub const TAG: u64 = 0x1f << Self::TAG_SHIFT;

    pub const DPORT_SHIFT: u32 = 0;
    pub const SPORT_SHIFT: u32 = 16;
    pub const PROTO_SHIFT: u32 = 32;
    pub const IPV6_SHIFT: u32 = 40;
    pub const TAG_SHIFT: u32 = 59;

    #[inline(always)]
    pub fn is_ipv6(&self) -> bool {
        self.rest & Self::IPV6 != 0
    }

    #[inline(always)]
    pub fn sport(&self) -> u16 {
        (self.rest >> Self::SPORT_SHIFT) as u16
    }

    #[inline(always)]
    pub fn dport(&self) -> u16 {
        (self.rest >> Self::DPORT_SHIFT) as u16
    }

    #[inline(always)]
    pub fn proto(&self) -> u8 {
        (self.rest >> Self::PROTO_SHIFT) as u8
    }

    pub fn src_addr(&self) -> IpAddr {
        self.address(self.src)
    }

    pub fn dst_addr(&self) -> IpAddr {
        self.address(self.dst)
    }

    fn address(&self, words: [u64; 2]) -> IpAddr {
        let bytes: [u8; 16] = bytemuck::cast(words);
        if self.is_ipv6() { bytes.into() } else { [bytes[0], bytes[1], bytes[2], bytes[3]].into() }
    }

    /// An address as `src` and `dst` hold it.
    pub fn words(address: IpAddr) -> [u64; 2] {
        match address {
            IpAddr::V4(v4) => bytemuck::cast([v4.octets(), [0; 4], [0; 4], [0; 4]]),
            IpAddr::V6(v6) => bytemuck::cast(v6.octets()),
        }
    }

    /// The mask of an address's first `length` bits, in either family.
    pub fn prefix_mask(length: u8) -> [u64; 2] {
        bytemuck::cast((!u128::MAX.checked_shr(length.into()).unwrap_or(0)).to_be_bytes())
    }

    #[inline(always)]
    pub fn masked(&self, mask: &Key) -> Key {
        Key {
            src: [self.src[0] & mask.src[0], self.src[1] & mask.src[1]],
            dst: [self.dst[0] & mask.dst[0], self.dst[1] & mask.dst[1]],
            rest: self.rest & mask.rest,
        }
    }

    /// Zero exactly when the keys are equal.
    #[inline(always)]
    pub fn difference(&self, other: &Key) -> u64 {
        (self.src[0] ^ other.src[0])
            | (self.src[1] ^ other.src[1])
            | (self.dst[0] ^ other.dst[0])
            | (self.dst[1] ^ other.dst[1])
            | (self.rest ^ other.rest)
    }
}

// The derived comparison calls `memcmp`, which in the kernel program is a loop over bytes.
impl PartialEq for Key {
    #[inline(always)]
    fn eq(&self, other: &Key) -> bool {
        self.difference(other) == 0
    }
}

impl core::hash::Hash for Key {
    fn hash<H: core::hash::Hasher>(&self, state: &mut H) {
        state.write(bytemuck::bytes_of(self));
    }
}

/// A multiply-shift hash: universal, so whoever lacks the seed cannot aim keys at one cell.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Hasher {
    factors: [u64; 9],
}

impl Hasher {
    pub fn new(mut seed: u64) -> Self {
        Self { factors: [(); 9].map(|()| split_mix(&mut seed)) }
    }

    /// The terms of `rest` and of each address's first word, which are all that an IPv4 key has.
    #[inline(always)]
    pub fn short_sum(&self, key: &Key) -> u64 {
        let addresses =
            self.term(1, u64::from_le(key.src[0])).wrapping_add(self.term(2, u64::from_le(key.dst[0])));
        addresses.wrapping_add(self.term(0, key.rest))
    }

    /// The other terms. A product forgets its factor's high bits too easily, so they get terms of their own.
    #[inline(always)]
    pub fn long_sum(&self, key: &Key) -> u64 {
        let word = |word: u64, first: usize| {
            let word = u64::from_le(word);
            self.term(first, word).wrapping_add(self.term(first + 4, word >> 32))
        };
        let high_halves = self
            .term(5, u64::from_le(key.src[0]) >> 32)
            .wrapping_add(self.term(6, u64::from_le(key.dst[0]) >> 32));
        high_halves.wrapping_add(word(key.src[1], 3)).wrapping_add(word(key.dst[1], 4))
    }

    #[inline(always)]
    fn term(&self, factor: usize, word: u64) -> u64 {
        word.wrapping_mul(self.factors[factor])
    }

    /// The sum is linear in the key, so address ranges would land in a lattice without this step.
    #[inline(always)]
    pub fn finish(sum: u64) -> u32 {
        ((sum ^ (sum >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    }
}

/// Steps the SplitMix64 generator.
#[inline(always)]
pub fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}
