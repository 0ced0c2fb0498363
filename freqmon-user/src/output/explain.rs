//! An explanation for people.

use freqmon_summary::Metric;
use freqmon_summary::answer::{Bounds, Covered};
use freqmon_summary::explain::{Explanation, Filter, Prefix, Vector};

use super::lines;
use crate::model::units::{duration, percent, range_of_amounts, range_of_rates, short};

pub(crate) fn render(explanation: &Explanation) -> String {
    if explanation.window.start.is_none() && explanation.total.packets == 0 {
        return "no IP packets are known of this span\n".into();
    }
    let baseline = explanation.baseline.map_or("none: nothing calmer came before".into(), span);
    let mut text = vec![
        explanation.headline(),
        format!("window    {}", span(explanation.window)),
        format!("baseline  {baseline}"),
    ];
    for (vector, number) in explanation.vectors.iter().zip(1..) {
        text.push(String::new());
        text.extend(describe(explanation, vector, number));
    }
    if let Some(filter) = explanation.filter.as_ref().filter(|_| explanation.vectors.len() > 1) {
        text.extend([String::new(), "All together".into()]);
        text.extend([item("share", share(explanation, filter)), item("price", price(filter))]);
    }
    let mut notes = Vec::new();
    if explanation
        .vectors
        .iter()
        .any(|it| !it.filter.packets.is_exact() || it.filter.baseline_packets.margin().is_some())
    {
        notes.push(format!("sampled: each range holds with {}% confidence", 100.0 * explanation.confidence));
    }
    notes.extend(
        explanation
            .filter
            .as_ref()
            .map(|_| "--format tcpdump, nft, bird or exabgp prints the whole filter".into()),
    );
    text.extend((!notes.is_empty()).then(String::new).into_iter().chain(notes));
    lines(text)
}

fn span(covered: Covered) -> String {
    covered.start.map_or("all packets, which have no times".into(), |start| {
        format!("{} from {start:.0}", duration(covered.seconds))
    })
}

fn item(title: &str, text: String) -> String {
    format!("   {title:<9}{text}")
}

fn labelled(prefix: Prefix, label: Option<&String>) -> String {
    prefix.short() + &label.map(|label| format!(" ({label})")).unwrap_or_default()
}

fn describe(explanation: &Explanation, vector: &Vector, number: u32) -> Vec<String> {
    let (filter, seconds) = (&vector.filter, explanation.window.seconds);
    let figure = |bounds: Bounds, metric| match seconds > 0.0 {
        true => range_of_rates(bounds, metric, seconds),
        false => range_of_amounts(bounds.lower.unwrap_or(0), bounds.upper.unwrap_or(0), metric),
    };
    let (bytes, packets) = (figure(filter.bytes, Metric::Bytes), figure(filter.packets, Metric::Packets));
    let mut text = vec![
        format!("{number}. {} to {}", vector.name, labelled(vector.target, vector.label.as_ref())),
        match seconds > 0.0 {
            true => item("rate", format!("{bytes}, {packets}")),
            false => item("volume", format!("{bytes}, {packets} packets")),
        },
        item("share", share(explanation, filter)),
        item("sources", sources(vector)),
    ];
    if vector.flood {
        text.extend([item("filter", filter.expression.clone()), item("price", price(filter))]);
    } else {
        text.push(item("no flood", vector.reason.clone()));
    }
    text
}

fn share(explanation: &Explanation, filter: &Filter) -> String {
    let total = explanation.total;
    format!(
        "{} of all bytes, {} of all packets",
        shares(filter.bytes, total.bytes),
        shares(filter.packets, total.packets)
    )
}

/// Rounded outwards.
fn shares(part: Bounds, whole: u64) -> String {
    match (part.lower, part.upper) {
        (Some(lower), Some(upper)) if lower < upper && whole > 0 => {
            let [lower, upper] = [lower, upper].map(|it| 1000.0 * it as f64 / whole as f64);
            format!("{:.1}% to {:.1}%", lower.floor() / 10.0, upper.ceil() / 10.0)
        }
        _ => percent(part.estimate.unwrap_or(0), whole),
    }
}

fn sources(vector: &Vector) -> String {
    let count = vector.sources.count;
    let about = if count.is_exact() { "" } else { "about " };
    let count = format!("{about}{}", short(count.estimate.unwrap_or(0) as f64));
    if vector.sources.forged {
        return format!("{count}, which look forged");
    }
    let top = vector.top_sources.iter().take(3);
    let top: Vec<_> = top
        .map(|it| format!("{:.1}% in {}", 100.0 * it.share, labelled(it.network, it.label.as_ref())))
        .collect();
    format!("{count}: {}", top.join(", "))
}

fn price(filter: &Filter) -> String {
    let (hit, all) = (filter.baseline_packets, filter.baseline_target_packets);
    let price = match (hit.estimate, hit.upper, all.estimate) {
        (_, _, Some(0)) => "unknown: the target received nothing in the baseline".into(),
        (Some(count), Some(most), Some(total)) => {
            let about = if all.is_exact() { "" } else { "about " };
            let bound = if hit.is_exact() { String::new() } else { format!("; at most {most}") };
            format!(
                "{count} of the target's {about}{total} packets in the baseline ({}{bound})",
                percent(count, total)
            )
        }
        _ => "unknown without a baseline".into(),
    };
    price + if filter.separates == Some(false) { ". It cannot spare the target's own traffic" } else { "" }
}
