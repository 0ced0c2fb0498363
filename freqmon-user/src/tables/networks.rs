//! The files of `--networks`.

use std::path::PathBuf;

use anyhow::Result;
use freqmon_summary::networks::{Listing, Networks, NetworksBuilder};
use freqmon_summary::{Invalid, refuse};

use super::cells::{self, is_blank};
use super::columns::Columns;
use super::file::{self, Content};
use super::mmdb;
use super::text::{self, Row};

const NUMBER_TITLES: &str = "asn autonomoussystemnumber asnumber asnum asno asnr asnummer originas originasn origin autonomoussystem as";
const COUNTRY_TITLES: &str = "countrycode countryisocode countryiso isocode iso cc country land pays";
const NAME_TITLES: &str = "asname autonomoussystemorganization asorganization asorg asdescription name org orgname \
                           organization organisation description descr holder owner isp operator provider company firma as";

pub(crate) fn read(files: &[PathBuf]) -> Result<Networks> {
    let mut networks = NetworksBuilder::default();
    for path in files {
        file::read(path, |content| match content {
            Content::Binary(bytes) => Ok(mmdb::read(&bytes, &mut networks)?),
            Content::Text(reader) => {
                text::read(reader, Layout::of, |layout, row| layout.add(row, &mut networks))
            }
        })?;
    }
    Ok(networks.finish(files.to_vec()))
}

/// The column of each value that a table has.
struct Layout {
    number: Option<usize>,
    country: Option<usize>,
    name: Option<usize>,
}

impl Layout {
    fn of(columns: &Columns) -> Result<Self, Invalid> {
        // Also one in a form that is refused, so that its column is not passed over.
        let is_figure = |cell: &str| {
            cell.starts_with(|c: char| c.is_ascii_digit())
                && cell.chars().all(|c| !c.is_alphabetic() || c == 'E')
        };
        let is_number = |cell: &str| cells::as_number(cell).is_ok() || is_figure(cell);
        let is_marked = |cell: &str| is_number(cell) && cell.starts_with(['A', 'a']);
        // `Ex` is a name.
        let has_one_case = |cell: &str| cell == cell.to_uppercase() || cell == cell.to_lowercase();
        let is_country = |cell: &str| cells::country(cell).is_ok() && has_one_case(cell);
        let holding = |test: &dyn Fn(&str) -> bool| columns.others().find(|&it| columns.holds(it, test));
        let layout = if columns.header.is_some() {
            // Under another title, a number or two letters may be anything, such as a place's id or a continent.
            let number = columns.titled(NUMBER_TITLES).next().or_else(|| holding(&is_marked));
            let country =
                columns.titled(COUNTRY_TITLES).find(|&it| !columns.holds(it, |cell| cell.len() > 3));
            Self { number, country, name: columns.titled(NAME_TITLES).find(|&it| Some(it) != number) }
        } else {
            let (number, country) =
                (holding(&is_marked).or_else(|| holding(&is_number)), holding(&is_country));
            let after_number = columns.others().skip_while(|&it| Some(it) != number).skip(1);
            // The number may also stand before the addresses, and its name after them.
            let name = (after_number
                .chain(columns.others().filter(|&it| number.is_some_and(|number| it > number))))
            .filter(|&it| Some(it) != country)
            .find(|&it| columns.holds(it, |cell| !is_number(cell)));
            // Only later rows may have one.
            Self { number, country, name: name.or(Some(columns.width())) }
        };
        if layout.number.or(layout.country).is_none() {
            refuse!(
                "line {}: no column has AS numbers or two-letter country codes: head one `asn` or `country`. A table \
                 of names belongs in the configuration, as the `file` of a [[label]]",
                columns.first_line
            );
        }
        Ok(layout)
    }

    fn add(&self, row: &Row, networks: &mut NetworksBuilder) -> Result<(), Invalid> {
        let [number, country] = [self.number, self.country].map(|column| row.cell(column?));
        if row.prefixes.is_empty() {
            refuse!("it has no prefix: give it one, or remove the line");
        }
        if number.or(country).is_none() {
            refuse!("it ends before its AS or country: complete it, or remove the line");
        }
        let number =
            number.filter(|cell| !is_blank(cell) && *cell != "NA").map(cells::as_number).transpose()?;
        let country = country.filter(|cell| !is_blank(cell)).map(cells::country).transpose()?;
        if let Some((number, beside)) = number {
            let name = self.name.map(|column| row.text(column)).filter(|name| !is_blank(name));
            networks.name(number, name.as_deref().unwrap_or(beside));
        }
        let listing = Listing { number: number.map(|(number, _)| number), country };
        row.prefixes.iter().try_for_each(|&prefix| networks.add(prefix, listing))
    }
}
