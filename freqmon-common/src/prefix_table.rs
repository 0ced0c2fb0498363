//! Longest-prefix match in a flat table: a multibit trie with compressed levels and paths.
//!
//! The table is an array of nodes, and starts with the root of each family. A node looks at one 32-bit word of the
//! address. It divides only the range that its prefixes span, into a few cells for each of them, and has a child for
//! each cell. A leaf holds a whole prefix, so most lookups read the root and one leaf, and take no branch that
//! depends on whether they match.

use bytemuck::{Pod, Zeroable};

use crate::hints::opaque;

/// The result for an address in no prefix. It is the one value that a table cannot hold.
pub const NO_MATCH: u32 = u32::MAX;
/// After the two roots a table may have constants: nodes that no search reaches, for its values to refer to.
pub const FIRST_CONSTANT: u64 = 2;
/// A node may always have this many cells, so it settles four bits of the address or leaves one prefix to a cell.
pub const MIN_FANOUT: u32 = 16;
/// The steps that settle 128 bits, one that parts the last prefixes, and a leaf.
const MAX_STEPS: u32 = u128::BITS / MIN_FANOUT.ilog2() + 2;
/// Up to this many nodes, the kernel holds a table as one map value, which it reads with no call.
pub const SMALL_TABLE_NODES: usize = 1 << 17;

/// A range of one word of the address, in equal cells.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    /// From 0 to 3.
    pub word: usize,
    pub start: u32,
    /// The log of a cell's size, under 32.
    pub bits: u32,
    pub count: u32,
}

impl Cells {
    pub const MAX_COUNT: u32 = (1 << 24) - 1;
}

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Node {
    start: u32,
    /// The count of cells above eight bits for the three flags and [`Cells::bits`].
    shape: u32,
    /// The index of the first cell's child, or a leaf's value in its cells.
    inside: u32,
    /// The value outside its cells.
    outside: u32,
}

impl Node {
    /// Also the shift that brings that word down.
    const HIGH_WORD: u32 = 1 << 5;
    const SECOND_HALF: u32 = 1 << 6;
    const HAS_CHILDREN: u32 = 1 << 7;

    /// The same for every address.
    pub fn constant(value: u32) -> Self {
        Self { start: 0, shape: 0, inside: value, outside: value }
    }

    pub fn leaf(cells: Cells, inside: u32, outside: u32) -> Self {
        let word = [Self::HIGH_WORD, 0, Self::SECOND_HALF | Self::HIGH_WORD, Self::SECOND_HALF][cells.word];
        Self { start: cells.start, shape: cells.count << 8 | word | cells.bits, inside, outside }
    }

    pub fn outside(&self) -> u32 {
        self.outside
    }

    pub fn branch(cells: Cells, first_child: u32, outside: u32) -> Self {
        let node = Self::leaf(cells, first_child, outside);
        Self { shape: node.shape | Self::HAS_CHILDREN, ..node }
    }
}

/// Wherever a table lies.
pub trait Nodes {
    fn node(&self, index: u64) -> Option<&Node>;

    /// The value of the longest prefix that holds `address`, which is as in a [`Key`](crate::Key).
    #[inline(always)]
    fn find(&self, address: [u64; 2], ipv6: bool) -> u32 {
        let (halves, mut index) = (address.map(u64::from_be), u64::from(ipv6));
        for _ in 0..MAX_STEPS {
            let Some(node) = self.node(index) else { break };
            let half = if node.shape & Node::SECOND_HALF == 0 { halves[0] } else { halves[1] };
            let word = (half >> (node.shape & Node::HIGH_WORD)) as u32;
            // An address before the start wraps round to a cell past the end.
            let cell = u64::from(word.wrapping_sub(node.start) >> (node.shape % u32::BITS));
            let count = u64::from(node.shape >> 8);
            if node.shape & Node::HAS_CHILDREN == 0 {
                // All ones inside the cells. A branch here would be mispredicted, after a miss in the cache.
                let is_inside = (opaque(cell.wrapping_sub(count)) >> 32) as u32;
                return node.outside ^ ((node.outside ^ node.inside) & is_inside);
            }
            if cell >= count {
                return node.outside;
            }
            index = u64::from(node.inside) + cell;
        }
        NO_MATCH
    }
}

impl Nodes for [Node] {
    #[inline(always)]
    fn node(&self, index: u64) -> Option<&Node> {
        self.get(index as usize)
    }
}
