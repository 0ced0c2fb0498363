//! Accounts as an ordinary view: keys that hold a name, and rows that are exact.

use freqmon_common::Key;
pub use freqmon_common::accounts::MAX_PREFIXES;

use crate::{Invalid, refuse};

#[doc(hidden)]
pub use crate::compat::account::*;

/// An account's name takes the place of a key's two addresses.
pub const MAX_NAME_BYTES: usize = 32;
pub const MAX_ACCOUNTS: u32 = 100_000;
/// [`Summary::counters`](crate::Summary::counters) for accounts: three rows each, and room for the names that
/// come and go over the years, so that no merge cuts a row.
pub const MAX_ROWS: u32 = 1 << 20;
/// The bits of an account's key. It looks like a pair of IPv6 addresses, with its [`Side`] as the protocol.
pub const MASK: Key = Key { src: [u64::MAX; 2], dst: [u64::MAX; 2], rest: Key::IPV6 | Key::PROTO };

/// Which end of a packet the account is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// One end or both. The packet counts once.
    Either,
    To,
    From,
}

impl Side {
    const ALL: [Side; 3] = [Side::Either, Side::To, Side::From];

    pub fn of(key: &Key) -> Side {
        Self::ALL.get(usize::from(key.proto())).copied().unwrap_or(Side::Either)
    }

    /// The key of this side of the same account.
    pub fn key(self, account: &Key) -> Key {
        Key { rest: Key::IPV6 | (self as u64) << Key::PROTO_SHIFT, ..*account }
    }

    fn suffix(self) -> &'static str {
        match self {
            Side::Either => "",
            Side::To => ",to",
            Side::From => ",from",
        }
    }
}

/// Reads `NAME`, `NAME,to` or `NAME,from`.
pub fn parse_key(text: &str) -> Result<Key, Invalid> {
    let sided = [Side::To, Side::From].into_iter().find_map(|it| Some((text.strip_suffix(it.suffix())?, it)));
    let (name, side) = sided.unwrap_or((text, Side::Either));
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || name.contains('\0') {
        refuse!("{name:?} cannot name an account: use 1 to {MAX_NAME_BYTES} bytes of text");
    }
    let mut bytes = [0; MAX_NAME_BYTES];
    bytes[..name.len()].copy_from_slice(name.as_bytes());
    let [src, dst] = bytemuck::cast(bytes);
    Ok(side.key(&Key { src, dst, rest: 0 }))
}

pub fn format_key(key: &Key) -> String {
    let bytes: [u8; MAX_NAME_BYTES] = bytemuck::cast([key.src, key.dst]);
    String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned() + Side::of(key).suffix()
}
