//! The fields of a packet beyond its 5-tuple, and where each lies in a [`Record`](crate::record::Record).

use bytemuck::{Pod, Zeroable};

/// How many words of a record hold these fields, and then [bytes of headers](crate::packet::headers).
pub const DETAIL_WORDS: usize = 8;

/// How a field's bits say that the packet lacks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Absence {
    /// Every IP packet has the field.
    Never,
    /// No packet has the value 0.
    Zero,
    /// The highest bit is set if the packet has the field, and the others hold the value.
    Flag,
}

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub word: usize,
    pub shift: u32,
    pub bits: u32,
    pub absence: Absence,
}

impl Place {
    #[inline(always)]
    pub const fn mask(self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The bits that stand for `value`. A value that is too large counts as the largest.
    #[inline(always)]
    pub fn encode(self, value: Option<u64>) -> u64 {
        let flag = u64::from(self.absence == Absence::Flag) << (self.bits - 1);
        value.map_or(0, |value| flag | value.min(self.mask() ^ flag))
    }

    #[inline(always)]
    pub fn decode(self, bits: u64) -> Option<u64> {
        match self.absence {
            Absence::Never => Some(bits),
            Absence::Zero => (bits != 0).then_some(bits),
            Absence::Flag => bits.checked_sub(1 << (self.bits - 1)),
        }
    }
}

macro_rules! fields {
    ($($(#[$doc:meta])* $field:ident = ($word:literal, $shift:literal, $bits:literal, $absence:ident),)*) => {
        /// In the order in which keys hold and print them. Stored keys depend on that order and on each width.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Field {
            $($(#[$doc])* $field,)*
        }

        impl Field {
            pub const ALL: &[Field] = &[$(Field::$field,)*];

            #[inline(always)]
            pub const fn place(self) -> Place {
                match self {
                    $(Field::$field => Place { word: $word, shift: $shift, bits: $bits, absence: Absence::$absence },)*
                }
            }
        }
    };
}

// Word, shift, bits. Word 0 has all that differs between the segments of an aggregate.
fields! {
    TcpFlags = (0, 0, 9, Flag),
    /// The IP packet's bytes.
    Length = (0, 9, 18, Never),
    Ttl = (0, 27, 8, Never),
    Dscp = (0, 35, 6, Never),
    /// The type, then the code, a byte each.
    Icmp = (0, 41, 17, Flag),
    /// One of [`fragment`].
    Fragment = (0, 58, 2, Never),
    Vlan = (1, 49, 13, Flag),
    /// The first byte of an address is the most significant.
    SrcMac = (1, 0, 49, Flag),
    DstMac = (2, 0, 49, Flag),
    SrcAs = (3, 0, 32, Zero),
    DstAs = (3, 32, 32, Zero),
    /// Two letters of five bits each, with A as 1.
    SrcCountry = (4, 0, 10, Zero),
    DstCountry = (4, 10, 10, Zero),
    /// The protocol, above the 16 bits of the [`server_port`](crate::service::server_port).
    Service = (4, 20, 24, Zero),
}

/// The values of [`Field::Fragment`].
pub mod fragment {
    pub const NO: u64 = 0;
    pub const FIRST: u64 = 1;
    pub const LATER: u64 = 2;
}

#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct FieldSet(pub u64);

impl FieldSet {
    pub const NONE: Self = Self(0);
    /// The bytes of headers that `--match` reads. No key has them.
    pub const HEADERS: Self = Self(1 << 63);
    /// The same for a few bytes further on, which may be payload.
    pub const PAYLOAD: Self = Self(1 << 62);
    /// All but [`FieldSet::PAYLOAD`].
    pub const ALL: Self = Self::of(Field::ALL).union(Self::HEADERS);

    pub const fn of(fields: &[Field]) -> Self {
        match fields {
            [] => Self::NONE,
            [first, others @ ..] => Self::of(others).with(*first),
        }
    }

    #[inline(always)]
    pub const fn with(self, field: Field) -> Self {
        Self(self.0 | 1 << field as u32)
    }

    #[inline(always)]
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub const fn contains(self, field: Field) -> bool {
        self.0 >> field as u32 & 1 != 0
    }

    #[inline(always)]
    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline(always)]
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Field> {
        Field::ALL.iter().copied().filter(move |&field| self.contains(field))
    }
}

impl FromIterator<Field> for FieldSet {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> Self {
        fields.into_iter().fold(Self::NONE, Self::with)
    }
}

#[test]
fn no_two_fields_share_a_bit() {
    let mut used = [0; DETAIL_WORDS];
    for field in Field::ALL {
        let place = field.place();
        assert!(
            place.shift + place.bits <= 64 && used[place.word] & place.mask() << place.shift == 0,
            "{field:?}"
        );
        used[place.word] |= place.mask() << place.shift;
    }
}
