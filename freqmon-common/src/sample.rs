//! Two samples of fixed size beside the counters: of packets, uniformly, and of flows, by a keyed hash.
//!
//! [`Sampling::wants`] runs for every packet. Only when it says yes are the other fields parsed, for
//! [`Sampling::keep`]. docs/internals/samples.md has the method.

use core::hint::cold_path;

use bytemuck::{Pod, Zeroable};

use crate::bank::{Allocator, Count, Host, Memory};
use crate::field::{Field, FieldSet};
use crate::hints::{opaque, scale};
use crate::key::{Key, split_mix};
use crate::key_plan::{both_addresses, halves_product};
use crate::packet::details::FROM_HEADERS;
use crate::packet::headers::{self, FRAME_LENGTH, IP_WORD, NEXT_WORD};
use crate::packet::offload::LastSegment;
use crate::record::Record;
use crate::service::server_port;

/// What a sampled record has. The others come from tables at the time of asking.
pub const FIELDS: FieldSet = FROM_HEADERS.union(FieldSet::HEADERS);
/// The flows in a bucket.
pub const WAYS: u64 = 64;
/// Pairs of recent hashes per bucket. With few flows every packet is under the threshold, and these spare it a search.
const RECENT_PER_BUCKET: u64 = 128;
/// An entry uses the bits of [`Key::rest`] above the family.
const HAS_SERVICE: u64 = Key::IPV6 << 1;
const IP_BITS_SHIFT: u32 = Key::IPV6_SHIFT + 2;
/// It also uses these of the word with the destination's MAC address.
const NEXT_HEADER_SHIFT: u32 = 56;
/// The bits of a draw that the quick test uses. That leaves 40 for the number of packets.
const QUICK_BITS: u32 = 24;

/// A record and its length on the wire, packed.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Entry {
    tuple: Key,
    /// The first three words of [`Record::details`].
    details: [u64; 3],
    next_word: u64,
}

impl Entry {
    #[inline(always)]
    fn fill(&mut self, record: &Record, bytes: u64) {
        let service = if record.get(Field::Service).is_some() { HAS_SERVICE } else { 0 };
        // What no field holds. In IPv6: ECN and the flow label. In IPv4: the header's length, ECN, flags and offset.
        let ip = record.details[IP_WORD];
        let ip_bits = match record.tuple.is_ipv6() {
            true => ip >> 32,
            false => (ip >> 56 & 0xf) << 18 | (ip >> 48 & 3) << 16 | ip >> 16 & 0xffff,
        };
        self.tuple = Key { rest: record.tuple.rest | service | ip_bits << IP_BITS_SHIFT, ..record.tuple };
        self.details =
            [record.details[0], record.details[1], record.details[2] | ip >> 8 << NEXT_HEADER_SHIFT];
        let (length, shift) = (FRAME_LENGTH, FRAME_LENGTH.trailing_zeros());
        self.next_word = record.details[NEXT_WORD] & !length | bytes.min(length >> shift) << shift;
    }

    pub fn record(&self) -> Record {
        let mut record = Record::from(Key { rest: self.tuple.rest % HAS_SERVICE, ..self.tuple });
        record.details[..3].copy_from_slice(&self.details);
        record.details[2] %= 1 << NEXT_HEADER_SHIFT;
        if self.tuple.rest & HAS_SERVICE != 0 {
            restore_service(&mut record);
        }
        let [dscp, ttl] = [Field::Dscp, Field::Ttl].map(|field| record.get(field).unwrap_or(0));
        let bits = self.tuple.rest >> IP_BITS_SHIFT;
        record.details[IP_WORD] = match record.tuple.is_ipv6() {
            true => 6 << 60 | dscp << 54 | bits << 32 | self.details[2] >> NEXT_HEADER_SHIFT << 8 | ttl,
            false => {
                let first_bytes = 4 << 60 | bits >> 18 << 56 | dscp << 50 | (bits >> 16 & 3) << 48;
                first_bytes | (bits & 0xffff) << 16 | ttl << 8 | u64::from(record.tuple.proto())
            }
        };
        record.details[NEXT_WORD] = self.next_word;
        // This adds the length. The flags may still be those of a whole aggregate.
        headers::fit_segment(&mut record);
        record
    }

    pub fn bytes(&self) -> u32 {
        ((self.next_word & FRAME_LENGTH) >> FRAME_LENGTH.trailing_zeros()) as u32
    }
}

/// Samples keep only whether a packet had a service.
pub fn restore_service(record: &mut Record) {
    let port = server_port(record.tuple.sport(), record.tuple.dport());
    record.set(Field::Service, u64::from(record.tuple.proto()) << 16 | u64::from(port));
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct State {
    /// The latest draw of a linear congruential generator. Only its high bits are used.
    pub random: u64,
    /// The packets that the sample is of.
    pub offered: u64,
    /// No packet had more bytes, and no aggregate on average.
    pub longest: u64,
    /// Every flow with a hash below this is held. It only falls.
    pub threshold: u64,
    /// Of the packet that is to be kept.
    pub wire: Count,
    /// If that is an aggregate, its last segment where known; else zeros.
    pub last_segment: LastSegment,
    /// The segments of an aggregate that are still to be placed. Here the verifier need not follow the value.
    left: u64,
}

/// A hash of the 5-tuple that is the same on every machine with the same key.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct FlowHasher {
    factors: [u64; 3],
    addends: [u64; 5],
}

impl FlowHasher {
    pub fn new(mut key: u64) -> Self {
        Self {
            factors: [(); 3].map(|()| split_mix(&mut key) | 1),
            addends: [(); 5].map(|()| split_mix(&mut key)),
        }
    }

    /// Never zero, which marks a free place.
    #[inline(always)]
    pub fn hash(&self, tuple: &Key) -> u64 {
        let addresses = if tuple.is_ipv6() {
            let (Key { src, dst, .. }, [_, first, second, third, fourth]) = (tuple, &self.addends);
            halves_product(u64::from_le(src[0]), *first)
                .wrapping_add(halves_product(u64::from_le(src[1]), *second))
                .wrapping_add(halves_product(u64::from_le(dst[0]), *third))
                .wrapping_add(halves_product(u64::from_le(dst[1]), *fourth))
        } else {
            u64::from_le(both_addresses(tuple))
        };
        let of_addresses = mix(addresses ^ self.addends[0], self.factors[0]);
        mix(of_addresses.wrapping_add(tuple.rest), self.factors[1]).wrapping_mul(self.factors[2]) | 1
    }
}

/// Where the samples lie in a bank. All zeros if there are none.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Sampling {
    /// The size of the sample of packets.
    pub packets: u64,
    /// Of flows: a power of two.
    buckets: u64,
    state_at: u64,
    packets_at: u64,
    recent_at: u64,
    hashes_at: u64,
    flows_at: u64,
    hasher: FlowHasher,
}

impl Sampling {
    /// With many flows, about four fifths of the `buckets` times [`WAYS`] places are in use.
    pub fn new(bank: &mut Allocator, packets: u32, buckets: u32, flow_key: u64) -> Self {
        let (packets, buckets) = (packets.into(), buckets.next_power_of_two().into());
        Self {
            packets,
            buckets,
            state_at: bank.array::<State>(1),
            packets_at: bank.array::<Entry>(packets),
            recent_at: bank.array::<u64>(buckets * RECENT_PER_BUCKET),
            hashes_at: bank.array::<u64>(buckets * WAYS),
            flows_at: bank.array::<Entry>(buckets * WAYS),
            hasher: FlowHasher::new(flow_key),
        }
    }

    #[inline(always)]
    pub fn is_on(&self) -> bool {
        self.packets != 0
    }

    #[inline(always)]
    pub fn state<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut State {
        bank.at(self.state_at)
    }

    /// Counts a packet as offered, and says whether [`Sampling::keep`] must see it.
    #[inline(always)]
    pub fn wants(&self, bank: &mut impl Memory, tuple: &Key, wire: Count) -> bool {
        let state = self.state(bank);
        state.offered += wire.packets;
        let place = (state.draw() >> (u64::BITS - QUICK_BITS)).wrapping_mul(state.offered);
        let most_bytes = state.longest.wrapping_mul(wire.packets);
        if place >= self.packets.wrapping_mul(wire.packets) << QUICK_BITS && wire.bytes <= most_bytes {
            let hash = self.hasher.hash(tuple);
            if hash >= state.threshold || is_in_pair(*self.recent(bank, hash), hash) {
                return false;
            }
        }
        cold_path();
        let state = self.state(bank);
        (state.wire, state.last_segment.bytes) = (wire, 0);
        true
    }

    /// Puts the packet that [`Sampling::wants`] last took in whichever samples it belongs to.
    #[inline(always)]
    pub fn keep(&self, host: &mut impl Host, record: &Record) {
        self.keep_flow(host, record);
        self.keep_packet(host, record);
    }

    /// Reservoir sampling: packet number t takes each place with a chance of 1/t.
    #[inline(always)]
    fn keep_packet(&self, host: &mut impl Host, record: &Record) {
        let state = self.state(host);
        let segments = opaque(state.wire.packets).max(1);
        state.longest = state.longest.max(state.segment_bytes(0)).max(state.segment_bytes(segments - 1));
        if self.packets.wrapping_mul(segments) < state.offered {
            // All segments together take less than one place on average, so one draw serves them all.
            let drawn = below(state.random, state.offered);
            return self.put(host, drawn / segments, record, drawn % segments);
        }
        state.left = segments;
        host.repeat(|host| {
            let state = self.state(host);
            let (before, segment) = (state.offered.wrapping_sub(state.left), state.left.wrapping_sub(1));
            let place =
                if before < self.packets { before } else { below(state.draw(), before.wrapping_add(1)) };
            state.left = segment;
            self.put(host, place, record, segment);
            self.state(host).left != 0
        });
    }

    /// Segments are numbered from the last.
    #[inline(always)]
    fn put(&self, bank: &mut impl Memory, place: u64, record: &Record, segment: u64) {
        let state = self.state(bank);
        let is_last = segment == 0 && state.last_segment.bytes != 0;
        let first_details = if is_last { state.last_segment.first_details } else { record.details[0] };
        let (bytes, place) = (state.segment_bytes(segment), opaque(place));
        if place < self.packets {
            let entry = bank.at::<Entry>(self.packets_at + place * size_of::<Entry>() as u64);
            entry.fill(record, bytes);
            entry.details[0] = first_details;
        }
    }

    /// A full bucket gives up its largest hash, which becomes the threshold.
    #[inline(always)]
    fn keep_flow(&self, bank: &mut impl Memory, record: &Record) {
        let (hash, threshold) = (self.hasher.hash(&record.tuple), self.state(bank).threshold);
        if hash >= threshold {
            return;
        }
        let recent = self.recent(bank, hash);
        if is_in_pair(*recent, hash) {
            return;
        }
        *recent = *recent << 32 | u64::from(fingerprint(hash));
        // The low half chooses the bucket, since the threshold leaves little of the high one.
        let first = scale(hash as u32, self.buckets) * WAYS;
        // A free place counts as the largest. The way rides in the low bits, so that the loop has one state.
        let mut largest = 0;
        for way in 0..WAYS {
            let held = *self.held_hash(bank, first + way);
            if held == hash {
                return;
            }
            largest = branchless_max(largest, held.wrapping_sub(1) >> 1 & !(WAYS - 1) | way);
        }
        // If the compiler knew the way to be small, it would add with an OR, whose bound Linux 6.1 loses.
        let place = opaque(first + opaque(opaque(largest) % WAYS));
        let held = *self.held_hash(bank, place);
        if held != 0 && held < threshold {
            self.state(bank).threshold = held.max(hash);
            if held < hash {
                return;
            }
        }
        *self.held_hash(bank, place) = hash;
        let state = self.state(bank);
        let bytes = state.segment_bytes(state.wire.packets.wrapping_sub(1));
        self.flow(bank, place).fill(record, bytes);
    }

    #[inline(always)]
    fn recent<'a>(&self, bank: &'a mut (impl Memory + ?Sized), hash: u64) -> &'a mut u64 {
        bank.at(self.recent_at + scale(hash as u32, self.buckets * RECENT_PER_BUCKET) * 8)
    }

    #[inline(always)]
    fn held_hash<'a>(&self, bank: &'a mut (impl Memory + ?Sized), place: u64) -> &'a mut u64 {
        bank.at(self.hashes_at + place * 8)
    }

    #[inline(always)]
    fn flow<'a>(&self, bank: &'a mut (impl Memory + ?Sized), place: u64) -> &'a mut Entry {
        bank.at(self.flows_at + place * size_of::<Entry>() as u64)
    }

    pub fn held_packets<'a>(&self, bank: &'a mut [u8]) -> &'a [Entry] {
        let count = self.state(bank).offered.min(self.packets) as usize;
        bytemuck::cast_slice(&bank[self.packets_at as usize..][..count * size_of::<Entry>()])
    }

    /// The first packet of each flow under the threshold.
    pub fn held_flows(&self, bank: &mut [u8]) -> impl Iterator<Item = Record> {
        let threshold = self.state(bank).threshold;
        (0..self.buckets * WAYS).filter_map(move |place| {
            let hash = *self.held_hash(bank, place);
            (1..threshold).contains(&hash).then(|| self.flow(bank, place).record())
        })
    }

    /// Empties both samples.
    pub fn reset(&self, bank: &mut [u8], random: u64) {
        *self.state(bank) = State { random, threshold: u64::MAX, ..State::zeroed() };
        bank[self.recent_at as usize..self.flows_at as usize].fill(0);
    }
}

impl State {
    /// Knuth's generator for MMIX.
    #[inline(always)]
    fn draw(&mut self) -> u64 {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        self.random
    }

    /// The bytes of an aggregate, divided among its segments so that they add up.
    #[inline(always)]
    fn segment_bytes(&self, segment: u64) -> u64 {
        let (wire, last) = (self.wire, self.last_segment.bytes);
        match (last, segment) {
            (0, _) => wire.bytes.wrapping_add(segment) / wire.packets.max(1),
            (_, 0) => last,
            _ => {
                wire.bytes.wrapping_sub(last).wrapping_add(segment - 1) / wire.packets.wrapping_sub(1).max(1)
            }
        }
    }
}

#[inline(always)]
fn mix(word: u64, factor: u64) -> u64 {
    let product = word.wrapping_mul(factor);
    product ^ product >> 32
}

#[inline(always)]
fn fingerprint(hash: u64) -> u32 {
    (hash ^ hash >> 32) as u32
}

#[inline(always)]
fn is_in_pair(pair: u64, hash: u64) -> bool {
    pair as u32 == fingerprint(hash) || (pair >> 32) as u32 == fingerprint(hash)
}

/// Scales a draw to `0..bound`. BPF has no product of 128 bits.
#[inline(always)]
fn below(random: u64, bound: u64) -> u64 {
    let (high, low) = (opaque(random >> 32), opaque(random & u64::from(u32::MAX)));
    let (bound_high, bound_low) = (opaque(bound >> 32), opaque(bound & u64::from(u32::MAX)));
    let middle = (high * bound_low + ((low * bound_low) >> 32)).wrapping_add(low * bound_high);
    high * bound_high + (middle >> 32)
}

/// Of numbers under 2^63. With a branch, the verifier would walk every order of a bucket's hashes.
#[inline(always)]
fn branchless_max(one: u64, other: u64) -> u64 {
    let difference = other.wrapping_sub(one);
    one.wrapping_add(difference.wrapping_mul(opaque(difference >> 63) ^ 1))
}
