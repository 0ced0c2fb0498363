//! Which interfaces belong to which `--iface`.

use std::collections::BTreeMap;

use super::source::Wanted;
use crate::kernel::links::{Details, Link, Links};
use crate::model::{InterfaceName, SourceFacts};

/// Gives each interface to the source that names it, or else to the first pattern that matches it.
pub(super) fn assign<'a>(
    names: &'a [InterfaceName],
    links: &'a Links,
    details: &BTreeMap<u32, Details>,
) -> Vec<(Wanted<'a>, SourceFacts)> {
    let owner_of = |link: &Link| {
        let exact = names.iter().position(|name| !name.is_pattern() && name.matches_link(link, details));
        exact.or_else(|| names.iter().position(|name| name.matches(&link.name)))
    };
    let owners: BTreeMap<u32, usize> =
        links.0.values().filter_map(|link| Some((link.index, owner_of(link)?))).collect();
    let stacks = links.stacks();

    let facts = |name: &InterfaceName| SourceFacts {
        name: name.to_string(),
        is_pattern: name.is_pattern(),
        ..SourceFacts::default()
    };
    let mut sources: Vec<_> = names.iter().map(|name| (Wanted::new(), facts(name))).collect();
    for (index, &owner) in &owners {
        let (link, (wanted, facts)) = (&links.0[index], &mut sources[owner]);
        let under: Vec<usize> =
            stacks.get(index).into_iter().flatten().filter_map(|it| owners.get(it)).copied().collect();
        // An interface that was asked for by an altname goes by that.
        let name = if names[owner].is_pattern() { &link.name } else { names[owner].as_str() };
        // Members share their counters, so no query could leave this one out later.
        if under.contains(&owner) {
            wanted.insert(name, None);
            continue;
        }
        wanted.insert(name, Some(link));
        facts.stacked_on.push(under);
        facts.tunnels.extend(link.tunnel.then(|| name.to_owned()));
    }
    sources
}
