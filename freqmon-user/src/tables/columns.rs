//! Working out from a table's first lines how it is separated, and which columns hold its addresses.

use std::net::IpAddr;

use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::cells::{self, has_prefixes, is_blank};
use super::lines::{Cells, Line, SEPARATORS, SPACES, split};

const ADDRESS_TITLES: &str = "prefix prefixes network networks net cidr subnet subnets range iprange route ip ips \
    address addresses ipaddress ipv4 ipv6 ipv4prefix ipv6prefix ipv4address ipv6address startip rangestart";
const END_WORDS: [&str; 8] = ["end", "fin", "max", "last", "to", "stop", "high", "bis"];
const LENGTH_TITLES: &str =
    "length len prefixlength prefixlen prefix mask netmask subnetmask masklen cidr bits";
/// Such a column has addresses, but not the row's own.
const OTHER_ADDRESS_WORDS: [&str; 7] = ["gateway", "gw", "router", "nexthop", "dns", "note", "comment"];

/// Where a row has its addresses.
#[derive(Debug)]
pub(super) enum Addresses {
    /// Each of these columns lists some, or is blank.
    Lists(Vec<usize>),
    /// This column has the first, and the next the last.
    Range(usize),
    /// This column has an address, and the next its length or mask.
    Masked(usize),
}

impl Addresses {
    pub fn columns(&self) -> Vec<usize> {
        match *self {
            Self::Lists(ref columns) => columns.clone(),
            Self::Range(first) | Self::Masked(first) => vec![first, first + 1],
        }
    }

    pub fn read(&self, row: &Cells, found: &mut Vec<IpNet>) -> Result<(), Invalid> {
        match *self {
            Self::Lists(ref columns) => {
                let mut lists = columns.iter().map(|&column| cell(row, column)).filter(|it| !is_blank(it));
                lists.try_for_each(|list| cells::prefixes(list, found))
            }
            Self::Range(first) => cells::range(cell(row, first), cell(row, first + 1), found),
            Self::Masked(first) => cells::prefixes(&masked(row, first), found),
        }
    }
}

pub(super) fn cell<'a>(row: &'a Cells, column: usize) -> &'a str {
    row.get(column).map_or("", |cell| cell)
}

fn masked(row: &Cells, first: usize) -> String {
    format!("{}/{}", cell(row, first), cell(row, first + 1).trim_start_matches('/'))
}

pub(super) fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

pub(super) fn has_addresses(row: &Cells) -> bool {
    row.iter().any(|cell| has_prefixes(cell))
}

/// The one that gives the most lines with an address and something else.
pub(super) fn find_separator(lines: &[Line]) -> Result<char, Invalid> {
    let fits = |separator: char| {
        let rows = lines.iter().filter(|it| !is_comment(&it.text)).map(|it| split(&it.text, separator));
        rows.filter(|row| row.len() > 1 && has_addresses(row)).count()
    };
    let fitting = SEPARATORS.map(|separator| (separator, fits(separator)));
    // Spaces also fit a title, or a bad line, that the true separator does not.
    let merit =
        |&(separator, count): &(char, usize)| if separator == SPACES { 2 * count + 1 } else { 4 * count };
    match (fitting.into_iter().rev().filter(|it| it.1 > 0).max_by_key(merit), lines.first()) {
        (Some((separator, _)), _) => Ok(separator),
        (_, None) => refuse!("it is empty"),
        (_, Some(first)) => {
            let has_digit =
                |line: &&Line| !is_comment(&line.text) && line.text.contains(|c: char| c.is_ascii_digit());
            let Line { number, text, .. } = lines.iter().find(has_digit).unwrap_or(first);
            refuse!(
                "line {number}: {} is not a prefix or a range with a value beside it, and no line is: write rows such \
                 as 192.0.2.0/24,AS64500 or 192.0.2.0,192.0.2.255,DE",
                cells::quote(text)
            )
        }
    }
}

/// A table's first rows, by which its columns are known.
pub(super) struct Columns<'a> {
    /// In lower case, letters and digits only. Empty without a header.
    titles: Vec<String>,
    rows: Vec<Cells<'a>>,
    pub addresses: Addresses,
    /// How many lines are the title and the header.
    pub heading_lines: usize,
    pub header: Option<&'a str>,
    /// The number of the header's line, or else of the first row's.
    pub first_line: usize,
}

impl<'a> Columns<'a> {
    /// At least one of `lines` has addresses.
    pub fn new(lines: &'a [Line], separator: char) -> Result<Self, Invalid> {
        let all: Vec<Cells> = lines.iter().map(|line| split(&line.text, separator)).collect();
        let is_row =
            |&at: &usize| !is_comment(&lines[at].text) && all[at].len() > 1 && has_addresses(&all[at]);
        let first = (0..all.len()).find(is_row).unwrap_or(0);
        let place = all[first].iter().position(|cell| has_prefixes(cell)).unwrap_or(0);

        // A first row with a slip in it must not pass for a title.
        let is_bad_row = |&at: &usize| {
            let has_number = separator != SPACES
                && all[at].len() == all[first].len()
                && (0..all[at].len())
                    .any(|it| [at, first].iter().all(|&row| cells::as_number(&all[row][it]).is_ok()));
            !is_comment(&lines[at].text) && (has_number || resembles_address(cell(&all[at], place)))
        };
        let names_addresses =
            |&at: &usize| all[at].len() > 1 && is_among(&title(cell(&all[at], place)), ADDRESS_TITLES);
        let named_header = (0..first).rfind(names_addresses);
        let heading_lines =
            named_header.map(|at| at + 1).or_else(|| (0..first).find(is_bad_row)).unwrap_or(first);
        let is_full = |&at: &usize| {
            let titles = all[at].iter().filter(|cell| !cell.is_empty()).count();
            !is_comment(&lines[at].text) && titles > 1 && all[at].len() >= all[first].len()
        };
        // Between spaces, a title of two words would stand over two columns.
        let header =
            named_header.or_else(|| (0..heading_lines).rfind(is_full)).filter(|_| separator != SPACES);

        let mut columns = Self {
            titles: header.iter().flat_map(|&at| &all[at]).map(|cell| title(cell)).collect(),
            rows: (first..all.len()).filter(is_row).map(|at| all[at].clone()).collect(),
            addresses: Addresses::Lists(Vec::new()),
            heading_lines,
            header: header.map(|at| lines[at].text.as_str()),
            first_line: lines[header.unwrap_or(first)].number,
        };
        columns.addresses = columns.find_addresses(place)?;
        Ok(columns)
    }

    fn find_addresses(&self, first: usize) -> Result<Addresses, Invalid> {
        let address = |cell: &str| cell.parse::<IpAddr>().ok();
        let next_title = self.titles.get(first + 1);
        if self.holds(first, |cell| address(cell).is_some()) {
            let gives_networks =
                self.most_rows(|row| parse_network(&masked(row, first)).is_ok_and(|it| it == it.trunc()));
            let is_masked = match next_title {
                Some(title) => {
                    is_among(title, LENGTH_TITLES)
                        && !self.holds(first + 1, |it| it.contains([':', '/']) && has_prefixes(it))
                }
                None => {
                    gives_networks && self.width() > 2 && !self.holds(first + 1, |it| it == "255.255.255.255")
                }
            };
            if is_masked {
                return Ok(Addresses::Masked(first));
            }
            let family = |row: &Cells, column| address(cell(row, column)).map(|it| it.is_ipv6());
            if self.most_rows(|row| family(row, first).is_some_and(|it| Some(it) == family(row, first + 1))) {
                let mentions =
                    |words: &[&str]| next_title.is_some_and(|it| words.iter().any(|word| it.contains(word)));
                if !mentions(&OTHER_ADDRESS_WORDS) {
                    if next_title.is_some() && !mentions(&END_WORDS) {
                        refuse!(
                            "line {}: two columns of addresses may be a range or two hosts: head them `start` and \
                             `end`, or list both hosts in one cell",
                            self.first_line
                        );
                    }
                    return Ok(Addresses::Range(first));
                }
            }
        }
        let is_list = |&column: &usize| {
            let title = self.titles.get(column).map_or("", String::as_str);
            let is_empty = self.rows.iter().all(|row| is_blank(cell(row, column)));
            (self.holds(column, has_prefixes) || is_empty && is_among(title, ADDRESS_TITLES))
                && !OTHER_ADDRESS_WORDS.iter().any(|word| title.contains(word))
        };
        let lists: Vec<usize> = (0..self.width()).filter(is_list).collect();
        Ok(Addresses::Lists(if lists.is_empty() { vec![first] } else { lists }))
    }

    pub fn width(&self) -> usize {
        self.rows.iter().map(Vec::len).fold(self.titles.len(), usize::max)
    }

    fn most_rows(&self, test: impl Fn(&Cells) -> bool) -> bool {
        2 * self.rows.iter().filter(|row| test(row)).count() >= self.rows.len()
    }

    /// Whether half of a column's values pass `test`. The others are mistakes, to be named when they are read.
    pub fn holds(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let values = || self.rows.iter().map(|row| cell(row, column)).filter(|cell| !is_blank(cell));
        2 * values().filter(|cell| test(cell)).count() >= values().count().max(1)
    }

    /// The columns without addresses: those after the addresses, and then those before.
    pub fn others(&self) -> impl Iterator<Item = usize> {
        let taken = self.addresses.columns();
        (taken[0]..self.width()).chain(0..taken[0]).filter(move |column| !taken.contains(column))
    }

    /// The columns with one of these `titles`, in the order of the titles.
    pub fn titled(&self, titles: &'static str) -> impl Iterator<Item = usize> {
        let with = move |title: &'static str| {
            self.others().filter(move |&it| self.titles.get(it).is_some_and(|it| it == title))
        };
        titles.split_whitespace().flat_map(with)
    }
}

fn title(cell: &str) -> String {
    cell.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_among(title: &str, titles: &str) -> bool {
    titles.split_whitespace().any(|it| it == title)
}

/// Unlike a date or a time of day.
fn resembles_address(cell: &str) -> bool {
    let is_one_word = cell.starts_with(|c: char| c.is_ascii_hexdigit()) && !cell.contains(' ');
    let dots = cell.matches('.').count();
    is_one_word && (dots > 2 || cell.contains("::") || cell.contains('/') && cell.contains(['.', ':']))
}
