//! Building the table that [`freqmon_common::prefix_table`] searches.

use std::net::IpAddr;

use freqmon_common::Key;
use freqmon_common::prefix_table::{Cells, FIRST_CONSTANT, MIN_FANOUT, NO_MATCH, Node, Nodes};
use ipnet::IpNet;

/// From prefixes of both families to values below [`NO_MATCH`]. Of two equal prefixes the later one counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixTable {
    nodes: Vec<Node>,
}

impl PrefixTable {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The value of the longest prefix that holds `address`.
    pub fn get(&self, address: IpAddr) -> Option<u32> {
        Some(self.nodes.find(Key::words(address), address.is_ipv6())).filter(|&value| value != NO_MATCH)
    }

    /// The node for `prefixes`, which are sorted, agree before `word`, and are all that lie strictly inside one
    /// cell of its parent. The rest of that cell has the value `outside`. It adds the node's children.
    fn build(&mut self, prefixes: &[Prefix], word: usize, outside: u32) -> Node {
        let cells = match prefixes {
            [] => return Node::constant(outside),
            [only] if only.length <= u32::BITS * (word as u32 + 1) => {
                return Node::leaf(divide(prefixes, word), only.value, outside);
            }
            _ => divide(prefixes, word),
        };
        let first = self.nodes.len();
        self.nodes.resize(first + cells.count as usize, Node::constant(outside));
        let child = |address: u32| first + ((address - cells.start) >> cells.bits) as usize;
        let cell_length = u32::BITS * (word as u32 + 1) - cells.bits;

        // A prefix sorts after those that hold it, so it overwrites them.
        let mut rest = prefixes;
        while let Some(prefix) = rest.first() {
            let (place, mut used) = (child(prefix.start[word]), 1);
            if prefix.length <= cell_length {
                self.nodes[place..=child(prefix.end(word))].fill(Node::constant(prefix.value));
            } else {
                used = rest.iter().take_while(|it| child(it.start[word]) == place).count();
                let around = self.nodes[place].outside();
                self.nodes[place] = self.build(&rest[..used], word + usize::from(cells.bits == 0), around);
            }
            rest = &rest[used..];
        }
        Node::branch(cells, first.try_into().expect("a prefix table is under 64 GiB"), outside)
    }
}

impl FromIterator<(IpNet, u32)> for PrefixTable {
    fn from_iter<I: IntoIterator<Item = (IpNet, u32)>>(entries: I) -> Self {
        Self::with_constants(entries, &[])
    }
}

impl PrefixTable {
    /// `constants` lie from [`FIRST_CONSTANT`] on.
    pub fn with_constants(entries: impl IntoIterator<Item = (IpNet, u32)>, constants: &[u32]) -> Self {
        let mut families = [Vec::new(), Vec::new()];
        for (prefix, value) in entries {
            let start = bytemuck::cast::<_, [u32; 4]>(Key::words(prefix.network())).map(u32::from_be);
            let length = prefix.prefix_len().into();
            families[usize::from(prefix.addr().is_ipv6())].push(Prefix { start, length, value });
        }
        let mut table = Self { nodes: vec![Node::constant(NO_MATCH); FIRST_CONSTANT as usize] };
        table.nodes.extend(constants.iter().copied().map(Node::constant));
        for (family, mut prefixes) in families.into_iter().enumerate() {
            prefixes.sort_by_key(|prefix| (prefix.start, prefix.length));
            table.nodes[family] = table.build(&prefixes, 0, NO_MATCH);
        }
        table.nodes.shrink_to_fit();
        table
    }
}

#[derive(Clone, Copy)]
struct Prefix {
    /// The words of its first address. IPv4 has only the first.
    start: [u32; 4],
    length: u32,
    value: u32,
}

impl Prefix {
    /// How many low bits of a word it leaves open.
    fn open_bits(&self, word: usize) -> u32 {
        (u32::BITS * (word as u32 + 1)).saturating_sub(self.length)
    }

    fn end(&self, word: usize) -> u32 {
        self.start[word] | u32::MAX.unbounded_shr(u32::BITS - self.open_bits(word))
    }
}

/// The smallest cells of which not too many span `prefixes`, but no smaller than it takes to part them.
fn divide(prefixes: &[Prefix], word: usize) -> Cells {
    let (first, last) = (prefixes[0].start[word], prefixes.iter().fold(0, |end, it| end.max(it.end(word))));
    let exact = prefixes.iter().fold(u32::BITS - 1, |bits, it| bits.min(it.open_bits(word)));
    let gaps = prefixes.array_windows().map(|[a, b]| (a.end(word), b.start[word]));
    let parting = gaps.map(|(end, start)| if end < start { (end ^ start).ilog2() } else { 0 }).min();
    let count = |bits: u32| u64::from((last >> bits) - (first >> bits)) + 1;
    let fits = |bits: &u32| count(*bits) <= most_cells(prefixes.len() as u64);
    let bits = (exact.max(parting.unwrap_or(0))..u32::BITS).find(fits).expect("two cells span any word");
    Cells { word, start: first >> bits << bits, bits, count: count(bits) as u32 }
}

/// With more cells, fewer prefixes share one and need another step. Past a megabyte, memory counts for more.
fn most_cells(prefixes: u64) -> u64 {
    (8 * prefixes).min(1 << 16).max(3 * prefixes).clamp(MIN_FANOUT.into(), Cells::MAX_COUNT.into())
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// The address at the top of `bits`.
    fn address(bits: u128, ipv6: bool) -> IpAddr {
        if ipv6 { Ipv6Addr::from_bits(bits).into() } else { Ipv4Addr::from_bits((bits >> 96) as u32).into() }
    }

    /// Each prefix's ends, and their neighbours outside it.
    fn edges(prefix: IpNet) -> [IpAddr; 4] {
        let bits = |end| {
            Key::words(end).into_iter().fold(0, |bits, half| bits << 64 | u128::from(u64::from_be(half)))
        };
        let (first, last, step) =
            (bits(prefix.network()), bits(prefix.broadcast()), 1 << (128 - prefix.max_prefix_len()));
        [first.wrapping_sub(step), first, last, last.wrapping_add(step)]
            .map(|it| address(it, prefix.addr().is_ipv6()))
    }

    fn assert_matches_a_plain_search(entries: &[(IpNet, u32)], case: &str) {
        let table: PrefixTable = entries.iter().copied().collect();
        let extremes =
            [0, u128::MAX].into_iter().flat_map(|bits| [address(bits, false), address(bits, true)]);
        for address in entries.iter().flat_map(|&(prefix, _)| edges(prefix)).chain(extremes) {
            let holders = entries.iter().filter(|(prefix, _)| prefix.contains(&address));
            let expected = holders.max_by_key(|(prefix, _)| prefix.prefix_len()).map(|&(_, value)| value);
            assert_eq!(table.get(address), expected, "{case}: {address}");
        }
    }

    #[test]
    fn it_finds_the_longest_prefix_among_nested_clustered_and_repeated_ones() {
        for seed in 0..400 {
            let mut random = StdRng::seed_from_u64(seed);
            let mut centres = vec![0, u128::MAX, random.random()];
            let entry = |_| {
                let near = centres[random.random_range(0..centres.len())];
                let bits = near ^ random.random::<u128>().unbounded_shr(random.random_range(0..=128));
                centres.push(bits);
                let ipv6 = random.random();
                let longest = if ipv6 { 128 } else { 32 };
                let length = if random.random() { longest } else { random.random_range(0..=longest) };
                let value =
                    [0, (1 << 31) - 2, (1 << 31) - 1, NO_MATCH - 1, random.random_range(0..NO_MATCH), 7];
                (IpNet::new(address(bits, ipv6), length).unwrap(), value[random.random_range(0..6)])
            };
            let entries: Vec<_> = (0..[0, 1, 2, 5, 20, 200][seed as usize % 6]).map(entry).collect();
            assert_matches_a_plain_search(&entries, &format!("seed {seed}"));
        }
    }

    #[test]
    fn the_deepest_tables_end_within_the_steps_of_a_lookup() {
        for (centre, stride) in
            [0, u128::MAX, u128::MAX / 3].into_iter().flat_map(|it| (1..9).map(move |by| (it, by)))
        {
            let host = |bit: u32| (address(centre ^ 1 << bit, true).into(), NO_MATCH - 1 - bit);
            let hosts: Vec<_> = (0..128).step_by(stride).map(host).collect();
            assert_matches_a_plain_search(&hosts, &format!("a host at every {stride} bits"));
            let nested = |length| (IpNet::new(address(centre, true), length).unwrap(), length.into());
            assert_matches_a_plain_search(&Vec::from_iter((0..=128).step_by(stride).map(nested)), "nested");
        }
    }

    #[test]
    fn scattered_hosts_take_at_most_60_bytes_each_and_110_in_ipv6() {
        let mut random = StdRng::seed_from_u64(1);
        for (ipv6, most) in [(false, 60), (true, 110)] {
            let table: PrefixTable =
                (0..1 << 15).map(|value| (address(random.random(), ipv6).into(), value)).collect();
            assert!(size_of_val(table.nodes()) <= most << 15, "{}", size_of_val(table.nodes()) >> 15);
        }
    }
}
