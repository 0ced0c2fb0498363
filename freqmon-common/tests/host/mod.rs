//! A bank in user space, with a hash map that can fail.

use std::collections::HashMap;

use bytemuck::Pod;
use freqmon_common::Key;
use freqmon_common::bank::{Allocator, Host, Memory};
use freqmon_common::key::split_mix;

pub struct Bank {
    pub words: Vec<u64>,
    pub map: HashMap<Key, u16>,
    /// One in this many changes of the map fails; 0 for none.
    fails_every: u64,
    luck: u64,
    pub insertions: u64,
}

impl Bank {
    pub fn of_size(space: &Allocator, fails_every: u64) -> Self {
        Self {
            words: vec![0; space.size() as usize / 8],
            map: HashMap::new(),
            fails_every,
            luck: 0,
            insertions: 0,
        }
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words)
    }

    fn works(&mut self) -> bool {
        !split_mix(&mut self.luck).is_multiple_of(self.fails_every)
    }
}

impl Memory for Bank {
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T {
        self.bytes().at(offset)
    }
}

impl Host for Bank {
    fn find(&mut self, key: &Key) -> u64 {
        self.map.get(key).map_or(0, |&counter| counter.into())
    }

    fn insert(&mut self, key: &Key, counter: u16) -> bool {
        self.insertions += 1;
        self.works().then(|| self.map.insert(*key, counter)).is_some()
    }

    fn remove(&mut self, offset: u64) {
        let key = *self.at::<Key>(offset);
        if self.works() {
            self.map.remove(&key);
        }
    }
}

pub fn key(number: u64) -> Key {
    Key { src: [number, 0], dst: [0; 2], rest: 1 << Key::TAG_SHIFT }
}

pub fn fair_hash(mut number: u64) -> u32 {
    split_mix(&mut number) as u32
}
