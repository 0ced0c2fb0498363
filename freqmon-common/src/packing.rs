//! How a view's fields go into a [`Key`].
//!
//! The 5-tuple's fields keep their places. The others fill the bits that the view leaves free, in the order of
//! [`Field`], and one that meets the end of a free stretch goes on in the next.

use bytemuck::{Pod, Zeroable};

use crate::field::{DETAIL_WORDS, Field, FieldSet};
use crate::hints::opaque_ref;
use crate::key::Key;
use crate::record::Record;

const KEY_WORDS: usize = size_of::<Key>() / size_of::<u64>();
const REST: usize = KEY_WORDS - 1;
/// Each free stretch can split one field.
const MAX_MOVES: usize = Field::ALL.len() + STRETCHES.len();

/// The stretches of a key in the order in which they are filled, as word, shift and bits.
const STRETCHES: [(usize, u32, u32); 8] = [
    (REST, Key::IPV6_SHIFT + 1, Key::TAG_SHIFT - Key::IPV6_SHIFT - 1),
    (2, 0, 64),
    (3, 0, 64),
    (0, 0, 64),
    (1, 0, 64),
    (REST, Key::DPORT_SHIFT, 16),
    (REST, Key::SPORT_SHIFT, 16),
    (REST, Key::PROTO_SHIFT, 8),
];

/// Some bits on their way from a record's details to a key.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
struct Move {
    mask: u64,
    from_word: u16,
    from_shift: u16,
    to_word: u16,
    to_shift: u16,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Packing {
    /// The 5-tuple's bits that the view takes, for IPv4 and for IPv6.
    masks: [Key; 2],
    move_count: u64,
    moves: [Move; MAX_MOVES],
}

impl Packing {
    /// `reserved` has the bits of every 5-tuple field that the view names. `None` if `details` do not fit.
    pub fn new(masks: [Key; 2], reserved: Key, details: FieldSet) -> Option<Self> {
        let mut packing = Self { masks, ..Self::zeroed() };
        let mut stretches = free_stretches(reserved);
        let (mut word, mut shift, mut room) = (0, 0, 0);
        for place in details.iter().map(Field::place) {
            let mut done = 0;
            while done < place.bits {
                if room == 0 {
                    (word, shift, room) = stretches.next()?;
                }
                let bits = room.min(place.bits - done);
                packing.moves[packing.move_count as usize] = Move {
                    mask: (1 << bits) - 1,
                    from_word: place.word as u16,
                    from_shift: (place.shift + done) as u16,
                    to_word: word as u16,
                    to_shift: shift as u16,
                };
                packing.move_count += 1;
                (done, shift, room) = (done + bits, shift + bits, room - bits);
            }
        }
        Some(packing)
    }

    /// How many bits a view with these `reserved` bits has for other fields.
    pub fn room(reserved: Key) -> u32 {
        free_stretches(reserved).map(|(.., bits)| bits).sum()
    }

    #[inline(always)]
    pub fn has_details(&self) -> bool {
        self.move_count != 0
    }

    /// Writes the view's part of `record` to `key`.
    #[inline(always)]
    pub fn write(&self, record: &Record, key: &mut Key) {
        let tuple = &record.tuple;
        *key = if tuple.is_ipv6() { tuple.masked(&self.masks[1]) } else { tuple.masked(&self.masks[0]) };
        let words: &mut [u64; KEY_WORDS] = bytemuck::must_cast_mut(key);
        for step in &self.moves {
            let step = opaque_ref(step);
            if step.mask == 0 {
                return;
            }
            let from = record.details.get(usize::from(step.from_word));
            if let (Some(from), Some(to)) = (from, words.get_mut(usize::from(step.to_word))) {
                *to |= (from >> step.from_shift & step.mask) << step.to_shift;
            }
        }
    }

    /// A record whose key is `key`, with nothing in the fields that the view lacks.
    pub fn read(&self, key: &Key) -> Record {
        let (words, mut details) = (bytemuck::cast::<Key, [u64; KEY_WORDS]>(*key), [0; DETAIL_WORDS]);
        for step in &self.moves[..self.move_count as usize] {
            let bits = words[usize::from(step.to_word)] >> step.to_shift & step.mask;
            details[usize::from(step.from_word)] |= bits << step.from_shift;
        }
        Record { tuple: key.masked(&self.masks[usize::from(key.is_ipv6())]), details }
    }
}

fn free_stretches(reserved: Key) -> impl Iterator<Item = (usize, u32, u32)> {
    let reserved: [u64; KEY_WORDS] = bytemuck::cast(reserved);
    STRETCHES.into_iter().filter(move |&(word, shift, _)| reserved[word] >> shift & 1 == 0)
}
