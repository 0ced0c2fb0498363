//! Flags that several commands share.

use std::path::PathBuf;

use clap::builder::RangedI64ValueParser;
use clap::{Args, ValueEnum, value_parser};
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_summary::counting::{DEFAULT_CELLS_PER_COUNTER, DEFAULT_COUNTERS, MAX_CELLS_PER_COUNTER};
use freqmon_summary::filter::{Match, PacketFilter, Term};
use freqmon_summary::prefixes::End;
use freqmon_summary::query::{Limit, NamedKey, Share};
use freqmon_summary::{Algorithm, Counting, Invalid, KeySpec, Metric, Query, refuse};

use super::algorithm_flags::AlgorithmFlags;
use crate::api::client::Client;
use crate::api::socket::DEFAULT_PATH;
use crate::model::InterfaceName;
use crate::model::question::RankedBy;
use crate::model::status::Status;
use crate::output::Format;

pub const KEY_HELP: &str = "src, dst, sport, dport, proto, tcp-flags, length, ttl, dscp, icmp, fragment, vlan, src-mac, \
                            dst-mac, src-as, dst-as, src-country, dst-country, service or host, joined by +; or pair, \
                            flow or account. An address takes IPv4 and IPv6 prefix lengths: src/24/48";
pub const INSIDE_HELP: &str = "Key tunnelled and mirrored packets (IP-in-IP, GRE, VXLAN, Geneve, GTP-U, ERSPAN, TZSP) by \
                               their inner header. Bytes stay those of the whole frame";

#[derive(Args, Clone, Debug)]
pub struct SocketFlag {
    /// The daemon's Unix socket
    #[arg(long, value_name = "PATH", default_value = DEFAULT_PATH)]
    pub socket: PathBuf,
}

impl SocketFlag {
    pub fn client(&self) -> Client {
        Client::new(&self.socket)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Metrics {
    Bytes,
    Packets,
    Both,
}

impl Metrics {
    pub fn each(self) -> &'static [Metric] {
        match self {
            Metrics::Bytes => &[Metric::Bytes],
            Metrics::Packets => &[Metric::Packets],
            Metrics::Both => &[Metric::Bytes, Metric::Packets],
        }
    }
}

/// Which packets to count.
#[derive(Args, Clone, Debug)]
pub struct SelectionFlags {
    /// Count only the packets that this tcpdump expression selects, such as 'udp and src port 123'
    #[arg(long = "match", value_name = "EXPR")]
    expression: Option<Match>,

    /// Count only these packets, such as host=198.51.100.0/24, port=https,8000-8099 or tcp-flags=SYN. Values for one
    /// field are alternatives; different fields must all match
    #[arg(long, value_name = "FIELD=VALUE")]
    only: Vec<Term>,

    /// Leave these packets out. They still reach the total, as `excluded`
    #[arg(long, value_name = "FIELD=VALUE")]
    except: Vec<Term>,
}

impl SelectionFlags {
    pub fn has_conditions(&self) -> bool {
        !self.only.is_empty() || !self.except.is_empty()
    }

    pub fn filter(&self) -> PacketFilter {
        let only = self.only.iter().cloned().chain(self.expression.clone().map(Term::from));
        PacketFilter::new(only.collect(), self.except.clone())
    }
}

pub fn counters_range() -> RangedI64ValueParser<u32> {
    value_parser!(u32).range(1..=i64::from(MAX_COUNTERS))
}

fn parse_cells(text: &str) -> Result<u32, Invalid> {
    match text.parse() {
        Ok(cells @ ..=MAX_CELLS_PER_COUNTER) => Ok(cells),
        _ => refuse!(
            "--cells, also called --filter, takes a whole number from 0 to {MAX_CELLS_PER_COUNTER}, not {text:?}. \
             To choose packets, use --match, --only or --except"
        ),
    }
}

/// The keys that must be counted to answer `query`.
pub fn keys_of(query: &Query) -> Result<Vec<KeySpec>, Invalid> {
    Ok(query.parts()?.iter().map(|part| part.by.as_ref().map_or(KeySpec::SRC, |by| by.spec)).collect())
}

/// For a count beside the daemon: the interfaces that were `named`, or else the daemon's.
pub fn interfaces_to_count(
    named: &[InterfaceName],
    daemon: Option<&Status>,
) -> Result<Vec<InterfaceName>, Invalid> {
    match (named, daemon) {
        ([], Some(daemon)) => daemon.sources.iter().map(|name| name.parse()).collect(),
        ([], None) => refuse!("no daemon answers, so name the interface to count on: --iface IF"),
        _ => Ok(named.to_vec()),
    }
}

/// How to count, whatever the views.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Counting")]
pub struct CountingFlags {
    #[arg(long, value_name = "M", allow_negative_numbers = true)]
    #[arg(help = format!("Counters for each view and CPU: with M of them, any key over 1/(M+1) of the packets is \
                          held [default: {DEFAULT_COUNTERS}]"))]
    #[arg(value_parser = counters_range())]
    pub counters: Option<u32>,

    #[arg(long = "cells", visible_alias = "filter", value_name = "CELLS", allow_negative_numbers = true)]
    #[arg(help = format!("Cells for each counter. They absorb floods of new keys; 0 gives the paper's algorithm \
                          unchanged [default: {DEFAULT_CELLS_PER_COUNTER}]"))]
    #[arg(value_parser = parse_cells)]
    pub filter: Option<u32>,

    #[arg(long, value_name = "NAME", default_value_t)]
    #[arg(help = format!("One of {}. Only the first counts bytes", Algorithm::ALL.map(Algorithm::name).join(", ")))]
    pub algorithm: Algorithm,

    /// Makes a run repeatable. Whoever knows the seed can widen the bounds, though not break them [default: random]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,

    #[arg(long, help = INSIDE_HELP)]
    pub inside: bool,

    #[command(flatten)]
    pub selection: SelectionFlags,

    #[command(flatten)]
    pub others: AlgorithmFlags,
}

impl CountingFlags {
    /// Counts `keys` by the `asked` metrics, or else by the `usual` ones where the algorithm suits them.
    pub fn counting(&self, keys: &[KeySpec], asked: Option<&[Metric]>, usual: &[Metric]) -> Counting {
        let is_frequent = self.algorithm == Algorithm::Frequent;
        let suits_bytes = is_frequent && self.filter != Some(0);
        let metrics = asked.unwrap_or(if suits_bytes { usual } else { &[Metric::Packets] });
        if is_frequent && !suits_bytes && metrics.contains(&Metric::Bytes) {
            log::warn!(
                "with --cells 0 (or --filter 0) the bounds by bytes hold but are loose; --metric packets suits it"
            );
        }
        let frequent = Counting {
            filter: self.selection.filter(),
            ..Counting::new(Counting::views_of(keys, metrics), self.seed.unwrap_or_else(rand::random))
        };
        frequent.with_inside(self.inside).with_algorithm(
            self.algorithm,
            self.others.options(),
            self.counters,
            self.filter,
        )
    }
}

/// Which view to answer from, and how to print it.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Answer")]
pub struct ViewFlags {
    #[arg(long, value_name = "KEY", help = format!("The key: {KEY_HELP}. Add router or iface to split it, or give them alone [default: the first view counted, normally src]"))]
    #[arg(value_parser = NamedKey::parse_with_split)]
    pub by: Option<NamedKey>,

    /// What to rank by. Flows are distinct 5-tuples, from a sample [default: that of the first view counted, normally
    /// bytes]
    #[arg(long, value_name = "bytes|packets|flows")]
    #[arg(value_parser = |text: &str| text.parse().map(RankedBy::metric))]
    pub metric: Option<Metric>,

    /// How to print the answer
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

impl ViewFlags {
    pub fn query(&self) -> Query {
        Query { by: self.by.clone(), metric: self.metric, ..Query::default() }
    }
}

/// A view, and which of its rows to list.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Answer")]
pub struct QueryFlags {
    #[command(flatten)]
    pub view: ViewFlags,

    /// How many rows to list [default: 10, or all with --over]
    #[arg(short = 'k', value_name = "N|all", allow_negative_numbers = true)]
    pub limit: Option<Limit>,

    /// List every key that may be over this share of the total, such as 1%
    #[arg(long, value_name = "SHARE")]
    pub over: Option<Share>,

    /// List the /24, /16 and /8 (IPv6: /64, /48, /32) that are heavy beyond the listed prefixes inside them. Heavy
    /// is --over [default there: 5%]
    #[arg(long, value_name = "src|dst")]
    pub prefixes: Option<End>,
}

impl QueryFlags {
    pub fn query(&self) -> Query {
        Query { limit: self.limit, over: self.over, prefixes: self.prefixes, ..self.view.query() }
    }
}
