//! A row's key as people write it, with its labels: `192.0.2.7:123 office → 198.51.100.1:40000 udp`.

use freqmon_summary::answer::AnswerRow;
use freqmon_summary::field::{Field, Name};
use freqmon_summary::selection::protocol_name;
use freqmon_summary::view::Fields;
use ratatui::prelude::*;

use super::plain;
use crate::names::Resolver;

/// One part, or two that may each have a line.
pub fn parts(row: &AnswerRow, names: Option<&Resolver>) -> Vec<Line<'static>> {
    let mut parts = tuple_parts(row, names);
    for (&name, value) in row.fields.others.iter().filter(|&(&name, _)| name != Name::Host) {
        let text = if row.fields.entries().count() == 1 || name == Name::Detail(Field::Service) {
            value.to_string()
        } else {
            format!("{} {value}", <&str>::from(name))
        };
        match parts.last_mut() {
            Some(last) if last.width() > 0 => last.push_span(plain(&format!(" {text}"))),
            _ => parts = vec![plain(&text).into()],
        }
    }
    if let (Some(label), Some(last)) = (row.label_beyond_addresses(), parts.last_mut()) {
        last.push_span(plain(&format!(" {label}")).magenta());
    }
    parts
}

fn tuple_parts(row: &AnswerRow, names: Option<&Resolver>) -> Vec<Line<'static>> {
    let Fields { sport, dport, proto, account, .. } = &row.fields;
    let [src, dst] = row.fields.addresses();
    let protocol = proto.map(|it| protocol_name(it).map_or_else(|| format!("proto {it}"), str::to_owned));
    if src.is_none() && dst.is_none() {
        let ports = [sport.map(|it| format!("from port {it}")), dport.map(|it| format!("to port {it}"))];
        let words: Vec<String> = [account.clone(), protocol].into_iter().chain(ports).flatten().collect();
        return vec![plain(&words.join(" ")).into()];
    }

    let labels = row.labels.clone().unwrap_or_default();
    let ends = [(src, sport, labels.src), (dst, dport, labels.dst)].into_iter();
    let (mut parts, labels): (Vec<Line>, Vec<_>) = ends
        .filter_map(|(address, port, label)| {
            let end = end(address.map(String::as_str), *port, names)?;
            // The hosts file names an address in the label, and through the resolver too.
            Some((Line::from(plain(&end)), label.filter(|label| *label != end)))
        })
        .unzip();
    if let [_, second] = &mut parts[..] {
        second.spans.insert(0, "→ ".dim());
    }
    if let (Some(last), Some(protocol)) = (parts.last_mut(), protocol) {
        last.push_span(format!(" {protocol}"));
    }
    for (part, label) in parts.iter_mut().zip(labels) {
        part.extend(label.map(|label| plain(&format!(" {label}")).magenta()));
    }
    parts
}

pub fn joined(parts: Vec<Line<'static>>) -> Line<'static> {
    parts.into_iter().flat_map(|part| [" ".into()].into_iter().chain(part.spans)).skip(1).collect()
}

fn end(address: Option<&str>, port: Option<u16>, names: Option<&Resolver>) -> Option<String> {
    let name = address.and_then(|address| names?.of(address.parse().ok()?));
    match (name.as_deref().or(address), port) {
        (Some(host), Some(port)) if host.contains(':') => Some(format!("[{host}]:{port}")),
        (host, Some(port)) => Some(format!("{}:{port}", host.unwrap_or("*"))),
        (host, None) => host.map(str::to_owned),
    }
}
