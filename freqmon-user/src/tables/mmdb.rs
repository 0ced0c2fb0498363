//! MMDB files, in MaxMind's nested layout and in IPinfo's flat one.

use std::collections::HashMap;

use freqmon_summary::networks::{Listing, NetworksBuilder};
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;
use maxminddb::{MaxMindDbError, Reader, WithinOptions};
use serde::Deserialize;
use serde_json::Value;

use super::cells;

/// The parts of a record that either layout may have.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Record {
    autonomous_system_number: Value,
    autonomous_system_organization: Value,
    asn: Value,
    as_name: Value,
    name: Value,
    /// A map with `iso_code`, or the code, or the country's name.
    country: Value,
    country_code: Value,
}

impl Record {
    fn number(&self) -> Option<u32> {
        [&self.autonomous_system_number, &self.asn].into_iter().find_map(|value| match value {
            Value::String(text) => Some(cells::as_number(text).ok()?.0),
            _ => value.as_u64()?.try_into().ok(),
        })
    }

    fn name(&self) -> Option<&str> {
        [&self.autonomous_system_organization, &self.as_name, &self.name].into_iter().find_map(Value::as_str)
    }

    fn listing(&self) -> Listing {
        let mut codes = [&self.country["iso_code"], &self.country_code, &self.country].into_iter();
        Listing { number: self.number(), country: codes.find_map(|code| cells::country(code.as_str()?).ok()) }
    }
}

pub(super) fn read(bytes: &[u8], networks: &mut NetworksBuilder) -> Result<(), Invalid> {
    let Ok(reader) = Reader::from_source(bytes) else {
        refuse!("it is neither a whole MMDB file nor a text table: fetch it again, or save it as UTF-8 text");
    };
    let damaged =
        |error: MaxMindDbError| Invalid(format!("this MMDB file is damaged ({error}): fetch it again"));
    // Many prefixes share a record.
    let mut listings: HashMap<Option<usize>, Listing> = HashMap::new();
    for found in reader.networks(WithinOptions::default()).map_err(damaged)? {
        let found = found.map_err(damaged)?;
        let listing = match listings.get(&found.offset()) {
            Some(&listing) => listing,
            None => {
                let record: Record = found.decode().map_err(damaged)?.unwrap_or_default();
                if let Some((number, name)) = record.number().zip(record.name()) {
                    networks.name(number, name);
                }
                *listings.entry(found.offset()).or_insert(record.listing())
            }
        };
        let network = found.network().map_err(damaged)?;
        networks.add(IpNet::new_assert(network.ip(), network.prefix()), listing)?;
    }
    if listings.values().all(|listing| *listing == Listing::default()) {
        let kind = cells::quote(&reader.metadata().database_type);
        refuse!(
            "this MMDB file, of the type {kind}, has no AS and no country: give an ASN or a country database"
        );
    }
    Ok(())
}
