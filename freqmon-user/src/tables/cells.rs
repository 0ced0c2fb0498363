//! The values that a table's cells hold.

use std::net::IpAddr;

use freqmon_summary::networks::Country;
use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, refuse};
use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use super::lines::trim;

/// A cell in quotes, and short enough for a message.
pub(super) fn quote(cell: &str) -> String {
    let start = &cell[..cell.floor_char_boundary(60)];
    format!("{start:?}{}", if start.len() < cell.len() { "…" } else { "" })
}

/// Whether a cell says that there is no value. `NA` is Namibia.
pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "--", "–", "—", "?", "none", "null", "nan", "n/a", "#n/a", "unknown", "\\N"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word))
}

/// Adds the prefixes, addresses and ranges that a cell lists. Bits past a prefix's length are kept.
pub(super) fn prefixes(cell: &str, found: &mut Vec<IpNet>) -> Result<(), Invalid> {
    if let Some(prefix) = plain_prefix(cell) {
        found.push(prefix);
        return Ok(());
    }
    let joined = cell.replace('–', "-").split('-').map(trim).collect::<Vec<_>>().join("-");
    for item in joined.split(|c: char| c.is_whitespace() || ",;".contains(c)).filter(|it| !it.is_empty()) {
        match item.split_once('-') {
            Some((first, last)) => range(first, last, found)?,
            None => found.push(parse_network(item).map_err(|_| {
                Invalid(format!(
                    "{} is not a prefix, an address or a range: write it as 192.0.2.0/24, 2001:db8::1 or \
                     192.0.2.10-192.0.2.20",
                    quote(cell)
                ))
            })?),
        }
    }
    Ok(())
}

/// The usual cell, several times as fast as [`parse_network`] reads it.
fn plain_prefix(cell: &str) -> Option<IpNet> {
    let (address, length) = cell.split_once('/')?;
    IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()
}

pub(super) fn has_prefixes(cell: &str) -> bool {
    let mut found = Vec::new();
    cell.contains(['.', ':']) && prefixes(cell, &mut found).is_ok() && !found.is_empty()
}

/// Adds the fewest prefixes that make up a range, which includes both its ends.
pub(super) fn range(first: &str, last: &str, found: &mut Vec<IpNet>) -> Result<(), Invalid> {
    let address = |cell: &str| match cell.parse::<IpAddr>() {
        Ok(address) => Ok::<_, Invalid>(address),
        Err(_) => refuse!("{} is not an address: a range runs from one to another", quote(cell)),
    };
    found.extend(match (address(first)?, address(last)?) {
        (IpAddr::V4(first), IpAddr::V4(last)) if first <= last => {
            IpSubnets::from(Ipv4Subnets::new(first, last, 0))
        }
        (IpAddr::V6(first), IpAddr::V6(last)) if first <= last => Ipv6Subnets::new(first, last, 0).into(),
        _ => refuse!("{first} to {last} is no range: give the lower address first, and both in one family"),
    });
    Ok(())
}

/// `64500` or `AS64500`, and any name that follows the latter in the same cell.
pub(super) fn as_number(cell: &str) -> Result<(u32, &str), Invalid> {
    let marked = cell.get(..2).filter(|it| it.eq_ignore_ascii_case("AS")).map(|_| cell[2..].trim_start());
    let (digits, name) = marked.map_or((cell, ""), |rest| rest.split_once(' ').unwrap_or((rest, "")));
    match digits.parse().ok().or_else(|| formatted_number(digits)) {
        Some(number) => Ok((number, trim(name))),
        None => {
            refuse!("{} is not an AS number: write it as 64500 or AS64500, up to {}", quote(cell), u32::MAX)
        }
    }
}

/// As a spreadsheet shows one: `64,500` or `64500.0`. `64.500` is left out, since in asdot it is another AS.
fn formatted_number(text: &str) -> Option<u32> {
    let is_asdot = text.split_once('.').is_some_and(|(high, _)| high.len() < 3 && high != "0");
    let whole =
        [".0", ".00", ",0", ",00"].iter().find_map(|end| text.strip_suffix(end).filter(|_| !is_asdot));
    let groups: Vec<&str> =
        whole.unwrap_or(text).split([',', '\'', '’', ' ', '\u{a0}', '\u{202f}']).collect();
    groups[1..].iter().all(|group| group.len() == 3).then(|| groups.concat().parse().ok())?
}

pub(super) fn country(cell: &str) -> Result<Country, Invalid> {
    match Country::new(cell) {
        // The registries' mark for space that is not given out.
        Some(_) if cell.eq_ignore_ascii_case("ZZ") => Ok(Country::NONE),
        Some(country) => Ok(country),
        None => refuse!("{} is not a country's code: write its two letters, such as DE", quote(cell)),
    }
}
