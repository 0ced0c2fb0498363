//! Noticing that an answer about local hosts or accounts was counted on the outer side of a NAT.
//!
//! The sign is in the traffic, so it does not matter what translates: an outward link of a router carries mostly
//! packets to and from the router's own address.

use std::net::IpAddr;

use freqmon_summary::evaluate::Local;
use freqmon_summary::labels::Labels;
use freqmon_summary::query::Limit;
use freqmon_summary::{Answer, KeySpec, Query};
use ipnet::IpNet;

use super::own_networks::{OwnAddress, uplinks};
use super::question::Question;
use super::source::Source;
use super::units::list;

/// The router's own address has at least one part in this many of the traffic. Over several interfaces only incoming
/// packets are added, and the uploads among them still have their inner addresses.
const PARTS_ALONE: u64 = 2;
const PARTS_AMONG_SEVERAL: u64 = 5;

pub(super) fn notice(source: &dyn Source, question: &Question, answer: &Answer) -> Option<String> {
    let spec: KeySpec = answer.by.parse().ok()?;
    if !(spec.host || spec.is_account() || question.query.key.is_some()) || answer.keyed.packets == 0 {
        return None;
    }
    let own = source.own_networks().addresses;
    let own: Vec<&OwnAddress> = own.iter().filter(|it| it.address.is_ipv4()).collect();
    if own.iter().all(|it| it.interface == own[0].interface) || !is_forwarding() {
        return None;
    }
    let uplinks = uplinks();
    let outwardness = |it: &OwnAddress| it.outwardness(&uplinks);
    let outermost = own.iter().map(|it| outwardness(it)).max()?;
    let is_outer =
        |it: &&OwnAddress| outwardness(it) == outermost && answer.interfaces.contains(&it.interface);
    let outer: Vec<&OwnAddress> = own.iter().copied().filter(is_outer).collect();
    if outer.is_empty() || !(spec.host || may_be_hidden(answer, &source.labels(), &own, &outer)) {
        return None;
    }

    let mut question = question.clone();
    question.request.summary = false;
    question.request.query = Query {
        by: Some("host".parse().ok()?),
        metric: Some(answer.metric),
        limit: Some(Limit::Rows(1)),
        ..Query::default()
    };
    question.local = outer.iter().map(|it| it.address.into()).collect();
    let of_router = source.unsplit_answer(&question).ok()?;
    let row = of_router.rows.first()?;
    let parts = if answer.interfaces.len() > 1 { PARTS_AMONG_SEVERAL } else { PARTS_ALONE };
    if row.bounds.lower? < of_router.keyed.of(answer.metric).div_ceil(parts) {
        return None;
    }

    let OwnAddress { interface, address, .. } = outer.iter().find(|it| it.address.to_string() == row.key)?;
    let mut inner: Vec<&OwnAddress> = own.clone();
    inner.retain(|it| it.interface != *interface && !uplinks.contains(&it.interface));
    inner.sort_by_key(|it| (!answer.interfaces.contains(&it.interface), outwardness(it), &it.interface));
    inner.dedup_by_key(|it| &it.interface);
    let first = &inner.first()?.interface;
    let others = match list(inner[1..].iter().map(|it| it.interface.as_str()), 3) {
        _ if inner.len() == 1 => String::new(),
        others => format!(" (or {others})"),
    };
    Some(format!(
        "{interface} seems to be outside a NAT, which hides local hosts behind {address}: use --iface {first}{others}"
    ))
}

/// Unless it is known to be off.
fn is_forwarding() -> bool {
    !std::fs::read("/proc/sys/net/ipv4/ip_forward").is_ok_and(|text| text.starts_with(b"0"))
}

/// Whether the answer is about an account or an address that lies behind another link.
fn may_be_hidden(answer: &Answer, labels: &Labels, own: &[&OwnAddress], outer: &[&OwnAddress]) -> bool {
    let overlap = |one: &IpNet, other: &IpNet| one.contains(other) || other.contains(one);
    let is_inner = |network: &IpNet| {
        network.addr().is_ipv4()
            && !outer.iter().any(|it| overlap(&it.subnet, network))
            && (Local::is_private(network.addr()) || own.iter().any(|it| overlap(&it.subnet, network)))
    };
    if answer.by == "account" {
        return labels.accounts().flat_map(|account| &account.prefixes).any(is_inner);
    }
    let addresses = answer.rows.iter().flat_map(|row| [&row.fields.src, &row.fields.dst]).flatten();
    addresses.filter_map(|text| text.parse::<IpAddr>().ok()).any(|address| is_inner(&address.into()))
}
