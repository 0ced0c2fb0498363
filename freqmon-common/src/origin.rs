//! An address's AS and country: in a prefix table's values, and in a record.

use crate::field::{Field, FieldSet};
use crate::prefix_table::{FIRST_CONSTANT, NO_MATCH, Nodes};
use crate::record::Record;

pub const NUMBERS: FieldSet = FieldSet::of(&[Field::SrcAs, Field::DstAs]);
pub const COUNTRIES: FieldSet = FieldSet::of(&[Field::SrcCountry, Field::DstCountry]);
/// The fields that come from a table, and not from the packet.
pub const FROM_TABLE: FieldSet = NUMBERS.union(COUNTRIES);

/// A table's value has a country above this many bits for the AS.
const NUMBER_BITS: u32 = 22;
/// Every public AS is under this, and is held in the value itself. From here on, those bits count the table's
/// constants, which hold the larger numbers.
pub const FIRST_INDIRECT: u32 = 1 << (NUMBER_BITS - 1);

/// An AS and a country, each 0 for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Origin(pub u64);

impl Origin {
    #[inline(always)]
    pub fn new(number: u32, country: u16) -> Self {
        Self(u64::from(country) << u32::BITS | u64::from(number))
    }

    #[inline(always)]
    pub fn number(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub fn country(self) -> u16 {
        (self.0 >> u32::BITS) as u16
    }

    /// Its value in a table. `constant` gives a large number's place among the constants, under [`FIRST_INDIRECT`].
    /// No country has all its bits set, so this is never [`NO_MATCH`].
    pub fn value(self, constant: impl FnOnce(u32) -> u32) -> u32 {
        let number = self.number();
        let low = if number < FIRST_INDIRECT { number } else { FIRST_INDIRECT + constant(number) };
        u32::from(self.country()) << NUMBER_BITS | low
    }

    #[inline(always)]
    pub fn find(table: &(impl Nodes + ?Sized), address: [u64; 2], ipv6: bool) -> Self {
        let value = table.find(address, ipv6);
        if value == NO_MATCH {
            return Self::default();
        }
        let mut number = value % FIRST_INDIRECT;
        if value & FIRST_INDIRECT != 0 {
            number = table.node(FIRST_CONSTANT + u64::from(number)).map_or(0, |node| node.outside());
        }
        Self::new(number, (value >> NUMBER_BITS) as u16)
    }
}

/// Sets at least the `wanted` fields among [`FROM_TABLE`]. `find` is asked only about an end that has one of them.
#[inline(always)]
pub fn fill(record: &mut Record, wanted: FieldSet, find: impl Fn([u64; 2], bool) -> Origin) {
    if wanted.contains(Field::SrcAs) || wanted.contains(Field::SrcCountry) {
        let origin = find(record.tuple.src, record.tuple.is_ipv6());
        set(record, [Field::SrcAs, Field::SrcCountry], origin);
    }
    if wanted.contains(Field::DstAs) || wanted.contains(Field::DstCountry) {
        let origin = find(record.tuple.dst, record.tuple.is_ipv6());
        set(record, [Field::DstAs, Field::DstCountry], origin);
    }
}

#[inline(always)]
fn set(record: &mut Record, [number, country]: [Field; 2], origin: Origin) {
    record.set(number, origin.number().into());
    record.set(country, u64::from(origin.country()) & country.place().mask());
}
