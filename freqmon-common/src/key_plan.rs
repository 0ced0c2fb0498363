//! One counted key: which bits of a packet it takes, how they are packed and hashed, and its table.

use bytemuck::{Pod, Zeroable};

use crate::bank::{Count, Memory, Scratch};
use crate::hints::opaque_ref;
use crate::key::{Hasher, Key, split_mix};
use crate::lazy::{Probe, TableLayout};
use crate::packing::Packing;
use crate::record::Record;

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct KeyPlan {
    /// The mask of [`Key::rest`], with the table's tag in place of a mask there. Zero after the last key.
    rest: u64,
    /// The mask of [`both_addresses`].
    ipv4: u64,
    rest_factor: u64,
    /// Taken out of the hash again, so that a key is counted alike whichever other keys are counted beside it.
    tag_term: u64,
    ipv4_factor: u64,
    pub layout: TableLayout,
    /// For IPv6: the source, then the destination.
    masks: [[u64; 2]; 2],
    addends: [[u64; 2]; 2],
}

/// A key that its table could not take in a few instructions.
pub struct Missed {
    pub key: Key,
    pub hash: u32,
}

impl KeyPlan {
    /// `masks` are for IPv4 and IPv6. `number` counts from 0, and tells the key's entries in the hash map apart.
    pub fn new(number: usize, masks: [Key; 2], layout: TableLayout, mut seed: u64) -> Self {
        let mut random = || split_mix(&mut seed);
        let (tag, rest_factor) = (tag(number), random() | 1);
        Self {
            rest: masks[0].rest | tag,
            ipv4: both_addresses(&masks[0]),
            rest_factor,
            tag_term: tag.wrapping_mul(rest_factor),
            ipv4_factor: random() | 1,
            layout,
            masks: [masks[1].src, masks[1].dst],
            addends: [[random(), random()], [random(), random()]],
        }
    }

    #[inline(always)]
    pub fn is_unused(&self) -> bool {
        self.rest == 0
    }

    #[inline(always)]
    fn rest_term(&self, rest: u64) -> u64 {
        rest.wrapping_mul(self.rest_factor).wrapping_sub(self.tag_term)
    }

    /// Counts an IPv4 packet the quick way. Its key is two words, so hashing and comparing take two steps each.
    #[inline(always)]
    pub fn add_ipv4(&self, bank: &mut impl Memory, addresses: u64, rest: u64, wire: Count) -> Option<Missed> {
        let key = Short { addresses: addresses & self.ipv4, rest: (rest | Key::TAG) & self.rest };
        let sum = key.addresses.wrapping_mul(self.ipv4_factor);
        let hash = Hasher::finish(sum.wrapping_add(self.rest_term(key.rest)));
        (!self.layout.table().add_quickly(bank, &key, hash, wire))
            .then_some(Missed { key: Key { src: [key.addresses, 0], dst: [0; 2], rest: key.rest }, hash })
    }

    /// The same for IPv6. The kernel deletes the code for an address that the key does not have.
    #[inline(always)]
    pub fn add_ipv6(&self, bank: &mut impl Memory, tuple: &Key, wire: Count) -> Option<Missed> {
        let key = Long { plan: self, tuple, rest: (tuple.rest | Key::TAG) & self.rest };
        let sum = self.address_terms(0, &tuple.src).wrapping_add(self.address_terms(1, &tuple.dst));
        let hash = Hasher::finish(sum.wrapping_add(self.rest_term(key.rest)));
        if self.layout.table().add_quickly(bank, &key, hash, wire) {
            return None;
        }
        let [src, dst] = opaque_ref(self).masks;
        Some(Missed {
            key: Key { rest: key.rest, ..opaque_ref(tuple).masked(&Key { src, dst, rest: 0 }) },
            hash,
        })
    }

    #[inline(always)]
    fn address_terms(&self, end: usize, address: &[u64; 2]) -> u64 {
        let (masks, addends) = (&self.masks[end], &self.addends[end]);
        if masks[0] == 0 {
            return 0;
        }
        halves_product(address[0] & masks[0], addends[0])
            .wrapping_add(halves_product(address[1] & masks[1], addends[1]))
    }

    /// A counter's key as the rest of freqmon writes keys.
    pub fn unpack(stored: &Key) -> Key {
        let rest = stored.rest & !Key::TAG;
        if stored.is_ipv6() {
            return Key { rest, ..*stored };
        }
        let [src, dst]: [u32; 2] = bytemuck::cast(stored.src[0]);
        Key { src: bytemuck::cast([src, 0, 0, 0]), dst: bytemuck::cast([dst, 0, 0, 0]), rest }
    }
}

/// A key with fields beyond the 5-tuple. It is packed in the bank's scratch space, and compared from there.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct DetailKeyPlan {
    /// Zero after the last key.
    tag: u64,
    /// For a view with a filter of its own, that filter's bit among the program's rejections; or else 0.
    pub filter: u64,
    addends: [u64; 5],
    pub layout: TableLayout,
    packing: Packing,
}

impl DetailKeyPlan {
    pub fn new(number: usize, packing: Packing, layout: TableLayout, mut seed: u64) -> Self {
        Self { tag: tag(number), filter: 0, addends: [(); 5].map(|()| split_mix(&mut seed)), layout, packing }
    }

    #[inline(always)]
    pub fn is_unused(&self) -> bool {
        self.tag == 0
    }

    /// Counts a packet the quick way, or else returns its hash and leaves its key as [`Scratch::missed`].
    #[inline(always)]
    pub fn add(&self, bank: &mut impl Memory, record: &Record, wire: Count) -> Option<u32> {
        let key = &mut Scratch::of(bank).missed;
        self.packing.write(record, key);
        let words: &[u64; 5] = bytemuck::must_cast_ref(opaque_ref(key));
        let term = |word: usize| halves_product(words[word], self.addends[word]);
        let addresses = term(0).wrapping_add(term(1)).wrapping_add(term(2)).wrapping_add(term(3));
        let hash = Hasher::finish(addresses.wrapping_add(term(4)));
        key.rest |= self.tag;
        (!opaque_ref(self).layout.table().add_quickly(bank, &InScratch, hash, wire)).then_some(hash)
    }
}

fn tag(number: usize) -> u64 {
    (number as u64 + 1) << Key::TAG_SHIFT
}

/// An IPv4 tuple's source and destination in one word, in that order in memory.
#[inline(always)]
pub fn both_addresses(tuple: &Key) -> u64 {
    tuple.src[0] | if cfg!(target_endian = "little") { tuple.dst[0] << 32 } else { tuple.dst[0] >> 32 }
}

/// A term of the NH hash. A plain product with a random factor would let the high bits of two words cancel.
#[inline(always)]
pub(crate) fn halves_product(word: u64, addend: u64) -> u64 {
    let sum = word.wrapping_add(addend);
    u64::from(sum as u32) * (sum >> 32)
}

#[derive(Clone, Copy)]
struct Short {
    addresses: u64,
    rest: u64,
}

impl Probe for Short {
    #[inline(always)]
    fn is(&self, bank: &mut impl Memory, offset: u64) -> bool {
        let stored = bank.at::<Key>(offset);
        stored.src[0] == self.addresses && stored.rest == self.rest
    }
}

struct Long<'a> {
    plan: &'a KeyPlan,
    tuple: &'a Key,
    rest: u64,
}

impl Probe for Long<'_> {
    /// It masks the tuple again, which is cheaper than keeping four more words in ten registers.
    #[inline(always)]
    fn is(&self, bank: &mut impl Memory, offset: u64) -> bool {
        let (masks, tuple, stored) = (&opaque_ref(self.plan).masks, self.tuple, bank.at::<Key>(offset));
        let same = |address: &[u64; 2], mask: &[u64; 2], stored: &[u64; 2]| {
            mask[0] == 0 || address[0] & mask[0] == stored[0] && address[1] & mask[1] == stored[1]
        };
        same(&tuple.src, &masks[0], &stored.src)
            && same(&tuple.dst, &masks[1], &stored.dst)
            && stored.rest == self.rest
    }
}

struct InScratch;

impl Probe for InScratch {
    #[inline(always)]
    fn is(&self, bank: &mut impl Memory, offset: u64) -> bool {
        let mut same = |word: usize| {
            let own = bytemuck::must_cast_ref::<Key, [u64; 5]>(&Scratch::of(bank).missed)[word];
            own == bank.at::<[u64; 5]>(offset)[word]
        };
        same(4) && same(0) && same(2) && same(1) && same(3)
    }
}
