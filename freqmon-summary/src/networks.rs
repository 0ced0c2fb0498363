//! Which AS and which country an address belongs to.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::path::PathBuf;

use freqmon_common::origin::{self, FIRST_INDIRECT, Origin};
use freqmon_common::{Key, Record};
use hashbrown::HashMap;
use ipnet::IpNet;

use crate::field::{self, FieldSet};
use crate::prefix_table::PrefixTable;
use crate::{Invalid, refuse};

/// In all tables together. The largest public ones have about a third of it.
pub const MAX_PREFIXES: usize = 1 << 24;
const MAX_NAME_BYTES: usize = 255;
const NO_HOLDER: u32 = u32::MAX;

/// Two capitals, or none, in the ten bits that a key has for them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Country(u16);

impl Country {
    pub const NONE: Self = Self(0);

    /// In either letter case.
    pub fn new(code: &str) -> Option<Self> {
        field::country_code(code).map(|bits| Self(bits as u16))
    }
}

/// What a table says of a prefix. What it leaves open comes from a shorter prefix, or from another table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// 0 says that the prefix has no AS.
    pub number: Option<u32>,
    pub country: Option<Country>,
}

/// The tables of `--networks`, joined. For the AS and for the country, the longest prefix that gives one counts; of
/// two equal prefixes, the later.
#[derive(Clone, Default, PartialEq)]
pub struct Networks {
    files: Vec<PathBuf>,
    ipv4: Family<u32>,
    ipv6: Family<u128>,
    /// Each AS's part of `name_text`.
    names: HashMap<u32, Range<u32>>,
    name_text: String,
    has_numbers: bool,
    has_countries: bool,
}

impl fmt::Debug for Networks {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Networks").field("files", &self.files).finish_non_exhaustive()
    }
}

impl Networks {
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    pub fn has_numbers(&self) -> bool {
        self.has_numbers
    }

    /// Refuses to count or filter by a field that no table gives.
    pub fn require(&self, fields: FieldSet) -> Result<(), Invalid> {
        for (kind, is_given, what, example) in [
            (origin::NUMBERS, self.has_numbers, "AS numbers", "GeoLite2-ASN.mmdb"),
            (origin::COUNTRIES, self.has_countries, "countries", "GeoLite2-Country.mmdb"),
        ] {
            if let Some(field) = fields.iter().find(|&field| kind.contains(field) && !is_given) {
                let lack =
                    if self.files.is_empty() { "no table is given" } else { "the tables given have none" };
                refuse!(
                    "{} needs a table of {what}, and {lack}: add --networks FILE, such as iptoasn.com's \
                     ip2asn-combined.tsv.gz, IPinfo's ipinfo_lite.mmdb or MaxMind's {example}",
                    field::name(field)
                );
            }
        }
        Ok(())
    }

    /// Gives a record at least the `wanted` fields among the AS and country of its two ends.
    #[inline]
    pub fn fill(&self, record: &mut Record, wanted: FieldSet) {
        origin::fill(record, wanted, |src, ipv6| {
            self.origin(Key { src, dst: [0; 2], rest: u64::from(ipv6) << Key::IPV6_SHIFT }.src_addr())
        });
    }

    /// The table that the kernel searches with [`Origin::find`].
    pub fn prefix_table(&self) -> Result<PrefixTable, Invalid> {
        let mut large: Vec<u32> =
            self.prefixes().map(|(_, it)| it.number()).filter(|&it| it >= FIRST_INDIRECT).collect();
        large.sort_unstable();
        large.dedup();
        if large.len() > FIRST_INDIRECT as usize {
            refuse!(
                "the limit is {FIRST_INDIRECT} different AS numbers that are over {FIRST_INDIRECT} themselves"
            );
        }
        let place = |number: u32| large.partition_point(|&it| it < number) as u32;
        Ok(PrefixTable::with_constants(
            self.prefixes().map(|(prefix, origin)| (prefix, origin.value(place))),
            &large,
        ))
    }

    /// Without those that say the same as the prefix around them.
    pub fn prefix_count(&self) -> usize {
        self.ipv4.0.len() + self.ipv6.0.len()
    }

    pub fn origin(&self, address: IpAddr) -> Origin {
        match address {
            IpAddr::V4(address) => self.ipv4.origin(address.to_bits()),
            IpAddr::V6(address) => self.ipv6.origin(address.to_bits()),
        }
    }

    /// The AS that all of `network` belongs to, if there is one.
    pub fn number_of(&self, network: IpNet) -> Option<u32> {
        match network.trunc() {
            IpNet::V4(it) => self.ipv4.number_of(it.addr().to_bits(), it.prefix_len()),
            IpNet::V6(it) => self.ipv6.number_of(it.addr().to_bits(), it.prefix_len()),
        }
    }

    pub fn name(&self, number: u32) -> Option<&str> {
        self.names.get(&number).map(|at| &self.name_text[at.start as usize..at.end as usize])
    }

    /// A label with the AS of its network: `office (AS64500 Example Ltd)`, or whichever of the two there is.
    pub fn beside(&self, label: Option<String>, network: Option<IpNet>) -> Option<String> {
        let Some(number) = network.and_then(|network| self.number_of(network)) else { return label };
        let short = format!("AS{number}");
        let whole = self.name(number).map_or_else(|| short.clone(), |name| format!("{short} {name}"));
        Some(match label {
            Some(label) if label.split([' ', '(', ')']).any(|word| word == short) => label,
            Some(label) => format!("{label} ({whole})"),
            None => whole,
        })
    }

    /// An address has the origin of the longest of these that holds it.
    fn prefixes(&self) -> impl Iterator<Item = (IpNet, Origin)> {
        let ipv4 =
            self.ipv4.0.iter().map(|it| (Ipv4Addr::from_bits(it.start).into(), it.length, it.origin()));
        let ipv6 =
            self.ipv6.0.iter().map(|it| (Ipv6Addr::from_bits(it.start).into(), it.length, it.origin()));
        ipv4.chain(ipv6).map(|(start, length, origin)| (IpNet::new_assert(start, length), origin))
    }
}

/// [`Networks`] while its tables are read.
#[derive(Default)]
pub struct NetworksBuilder(Networks);

impl NetworksBuilder {
    pub fn add(&mut self, prefix: IpNet, listing: Listing) -> Result<(), Invalid> {
        if self.0.prefix_count() == MAX_PREFIXES {
            refuse!("the limit is {MAX_PREFIXES} prefixes in all tables: give fewer, or smaller ones");
        }
        self.0.has_numbers |= listing.number.is_some();
        self.0.has_countries |= listing.country.is_some();
        match prefix.trunc() {
            IpNet::V4(it) => self.0.ipv4.0.push(Entry::new(it.addr().to_bits(), it.prefix_len(), listing)),
            IpNet::V6(it) => self.0.ipv6.0.push(Entry::new(it.addr().to_bits(), it.prefix_len(), listing)),
        }
        Ok(())
    }

    /// An AS keeps the first name that it is given.
    pub fn name(&mut self, number: u32, name: &str) {
        let Networks { names, name_text, .. } = &mut self.0;
        if number != 0 && !name.is_empty() && names.len() < MAX_PREFIXES {
            names.entry(number).or_insert_with(|| {
                let start = name_text.len() as u32;
                name_text.push_str(&name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
                start..name_text.len() as u32
            });
        }
    }

    /// `files` are those that were read.
    pub fn finish(self, files: Vec<PathBuf>) -> Networks {
        let mut networks = Networks { files, ..self.0 };
        networks.ipv4.settle();
        networks.ipv6.settle();
        networks.name_text.shrink_to_fit();
        networks
    }
}

trait Address: Copy + Ord + Into<u128> {
    const BITS: u32 = 8 * size_of::<Self>() as u32;

    /// The last address of the prefix that starts here.
    fn last(self, length: u8) -> u128 {
        self.into() | u128::MAX.unbounded_shr(u128::BITS - Self::BITS + u32::from(length))
    }
}

impl Address for u32 {}
impl Address for u128 {}

/// 16 bytes for IPv4.
#[derive(Clone, Copy, PartialEq)]
struct Entry<A> {
    start: A,
    length: u8,
    /// Which of the two the table gave: [`GIVES_NUMBER`] and [`GIVES_COUNTRY`].
    gives: u8,
    country: Country,
    number: u32,
    /// The place of the longest prefix around it.
    holder: u32,
}

const GIVES_NUMBER: u8 = 1;
const GIVES_COUNTRY: u8 = 2;

impl<A: Address> Entry<A> {
    fn new(start: A, length: u8, Listing { number, country }: Listing) -> Self {
        let gives = number.map_or(0, |_| GIVES_NUMBER) | country.map_or(0, |_| GIVES_COUNTRY);
        let (number, country) = (number.unwrap_or(0), country.unwrap_or_default());
        Self { start, length, gives, country, number, holder: NO_HOLDER }
    }

    fn origin(&self) -> Origin {
        Origin::new(self.number, self.country.0)
    }

    fn last(&self) -> u128 {
        self.start.last(self.length)
    }
}

/// By start and then by length, so a prefix comes after those around it.
#[derive(Clone, Default, PartialEq)]
struct Family<A>(Vec<Entry<A>>);

impl<A: Address> Family<A> {
    /// Sorts the entries, fills in what each leaves open, and drops those that then add nothing.
    fn settle(&mut self) {
        // A stable sort would take half as much memory again.
        self.0.iter_mut().zip(0..).for_each(|(entry, place)| entry.holder = place);
        self.0.sort_unstable_by_key(|entry| (entry.start, entry.length, entry.holder));
        let mut kept = 0;
        for place in 0..self.0.len() {
            let mut entry = self.0[place];
            entry.holder = self.holder(kept, entry.last());
            let around = self.origin_at(entry.holder);
            if entry.gives & GIVES_NUMBER == 0 {
                entry.number = around.number();
            }
            if entry.gives & GIVES_COUNTRY == 0 {
                entry.country = Country(around.country());
            }
            match self.0.get_mut(entry.holder as usize) {
                Some(same) if same.length == entry.length => *same = Entry { holder: same.holder, ..entry },
                _ if entry.origin() == around => {}
                _ => (self.0[kept], kept) = (entry, kept + 1),
            }
        }
        self.0.truncate(kept);
        self.0.shrink_to_fit();
    }

    /// Of the first `count` entries, none of which starts after the prefix in question, the longest that reaches `last`.
    fn holder(&self, count: usize, last: u128) -> u32 {
        let mut place = (count as u32).wrapping_sub(1);
        while let Some(entry) = self.0.get(place as usize).filter(|entry| entry.last() < last) {
            place = entry.holder;
        }
        place
    }

    fn origin_at(&self, place: u32) -> Origin {
        self.0.get(place as usize).map(Entry::origin).unwrap_or_default()
    }

    fn origin(&self, address: A) -> Origin {
        self.origin_at(self.holder(self.0.partition_point(|entry| entry.start <= address), address.into()))
    }

    fn number_of(&self, start: A, length: u8) -> Option<u32> {
        let number = Some(self.origin(start).number()).filter(|&number| number != 0)?;
        let (last, before) =
            (start.last(length), self.0.partition_point(|it| (it.start, it.length) <= (start, length)));
        let is_held = self.origin_at(self.holder(before, last)).number() == number;
        // Unless the prefix around it has that AS, those inside it must leave no gap.
        let mut gap = Some(start.into()).filter(|_| !is_held);
        for entry in self.0[before..].iter().take_while(|entry| entry.start.into() <= last) {
            if entry.number != number {
                return None;
            }
            if gap == Some(entry.start.into()) {
                gap = entry.last().checked_add(1).filter(|&next| next <= last);
            }
        }
        gap.is_none().then_some(number)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Listings among the 64 last addresses of a family, so that they nest and repeat.
    fn random_listings(random: &mut StdRng, address: impl Fn(u8) -> IpAddr) -> Vec<(IpNet, Listing)> {
        let count = random.random_range(0..14);
        let listing = |_| {
            let host = IpNet::from(address(random.random_range(0..64)));
            let prefix = IpNet::new_assert(host.addr(), host.prefix_len() - random.random_range(0..=6));
            let number =
                [None, Some(0), Some(1), Some(FIRST_INDIRECT), Some(u32::MAX)][random.random_range(0..5)];
            let country = [None, Country::new("de"), Country::new("ZW")][random.random_range(0..3)];
            (prefix, Listing { number, country })
        };
        (0..count).map(listing).collect()
    }

    #[test]
    fn each_of_the_two_values_comes_from_the_longest_prefix_that_gives_it() {
        for seed in 0..300 {
            let address = |low: u8| match seed % 2 {
                0 => IpAddr::from(Ipv4Addr::from_bits(!u32::from(low))),
                _ => IpAddr::from(Ipv6Addr::from_bits(!u128::from(low))),
            };
            let listings = random_listings(&mut StdRng::seed_from_u64(seed), address);
            let mut builder = NetworksBuilder::default();
            listings.iter().for_each(|&(prefix, listing)| builder.add(prefix, listing).unwrap());
            let networks = builder.finish(Vec::new());

            let expected = |address: IpAddr| {
                let mut holders: Vec<_> = listings.iter().filter(|(it, _)| it.contains(&address)).collect();
                holders.sort_by_key(|(prefix, _)| prefix.prefix_len());
                Origin::new(
                    holders.iter().rev().find_map(|(_, it)| it.number).unwrap_or(0),
                    holders.iter().rev().find_map(|(_, it)| it.country).unwrap_or_default().0,
                )
            };
            let table = networks.prefix_table().unwrap();
            for host in (0..70).map(address) {
                assert_eq!(networks.origin(host), expected(host), "seed {seed}: {host}");
                assert_eq!(Origin::find(table.nodes(), Key::words(host), host.is_ipv6()), expected(host));
                for open in 0..=6 {
                    let network = IpNet::new_assert(host, IpNet::from(host).prefix_len() - open);
                    let mut inside = (0..128).map(address).filter(|it| network.contains(it));
                    match networks.number_of(network) {
                        Some(number) => {
                            assert!(inside.all(|it| expected(it).number() == number), "seed {seed}")
                        }
                        None => assert!(open > 0 || expected(host).number() == 0, "seed {seed}: {host}"),
                    }
                }
            }
        }
    }

    #[test]
    fn a_prefix_has_an_as_only_if_its_parts_agree_and_fill_it() {
        let mut builder = NetworksBuilder::default();
        for (prefix, number) in
            [("10.0.0.0/25", 1), ("10.0.0.128/25", 1), ("10.0.2.0/23", 2), ("10.0.3.9/32", 3)]
        {
            builder.add(prefix.parse().unwrap(), Listing { number: Some(number), country: None }).unwrap();
        }
        builder.name(1, "One");
        let networks = builder.finish(Vec::new());
        let described = ["10.0.0.0/24", "10.0.0.0/23", "10.0.2.0/24", "10.0.3.0/24"]
            .map(|it| networks.beside(None, it.parse().ok()));
        assert_eq!(described, [Some("AS1 One".into()), None, Some("AS2".into()), None]);
    }
}
