//! All that is known of one packet.

use bytemuck::{Pod, Zeroable};

use crate::field::{DETAIL_WORDS, Field};
use crate::key::Key;

#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct Record {
    pub tuple: Key,
    /// Each [`Field`] at its place. The bits of a field that nothing asked for mean nothing.
    pub details: [u64; DETAIL_WORDS],
}

impl Record {
    #[inline(always)]
    pub fn get(&self, field: Field) -> Option<u64> {
        let place = field.place();
        place.decode(self.details[place.word] >> place.shift & place.mask())
    }

    #[inline(always)]
    pub fn set(&mut self, field: Field, value: u64) {
        let (place, word) = (field.place(), &mut self.details[field.place().word]);
        *word = *word & !(place.mask() << place.shift) | place.encode(Some(value)) << place.shift;
    }
}

impl From<Key> for Record {
    #[inline(always)]
    fn from(tuple: Key) -> Self {
        Self { tuple, details: [0; DETAIL_WORDS] }
    }
}
