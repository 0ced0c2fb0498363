//! Which traffic a rule watches.
//!
//! What a view's own key decides only chooses among its rows. Anything else needs a view that counts only the
//! matching packets.

use std::sync::Arc;

use freqmon_common::Key;
use ipnet::IpNet;

use crate::account::{self, Side};
use crate::counting::RuleView;
use crate::filter::{PacketFilter, Term};
use crate::labels::{Labels, PrefixMap};
use crate::{Invalid, KeySpec, Summary, View, refuse};

/// A rule's `match`, `only` and `except`, and its `label` or `account`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RuleScope {
    pub filter: PacketFilter,
    /// Alternatives. With none, all addresses are watched.
    pub groups: Vec<Group>,
}

/// The addresses of a label or an account.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub name: String,
    is_account: bool,
    /// Each with the prefixes inside it that belong to other accounts.
    networks: Arc<[(IpNet, Vec<IpNet>)]>,
}

impl Group {
    /// Every address in the label's prefixes, also those that have a label of their own.
    pub fn label(name: &str, labels: &Labels) -> Result<Self, Invalid> {
        let Some(label) = labels.all().iter().find(|label| label.name == name) else {
            refuse!("no [[label]] is called {name:?}");
        };
        let networks = label.prefixes.iter().map(|&prefix| (prefix, Vec::new())).collect();
        Ok(Self { name: name.into(), is_account: label.account, networks })
    }

    /// The addresses that the account is billed for.
    pub fn account(name: &str, labels: &Labels) -> Result<Self, Invalid> {
        let label = Self::label(name, labels)?;
        if !label.is_account {
            refuse!("{name:?} is not an account: write label in place of account, or give it account = true");
        }
        let mut networks = label.networks.to_vec();
        let places: PrefixMap = networks.iter().map(|(prefix, _)| *prefix).zip(0..).collect();
        for &other in labels.accounts().filter(|it| it.name != name).flat_map(|it| &it.prefixes) {
            let mut inner = Some(other);
            while let Some(place) = inner.and_then(|inner| places.longest_match(inner)) {
                let (prefix, holes) = &mut networks[place as usize];
                holes.push(other);
                inner = prefix.supernet();
            }
        }
        Ok(Self { networks: networks.into(), ..label })
    }
}

/// One of the views that a rule reads, and which of its rows.
#[derive(Clone, Debug, PartialEq)]
pub struct ScopedView {
    pub counted: RuleView,
    rows: PacketFilter,
    accounts: Vec<String>,
    /// The networks that the scope names. To a rule by `host` they are local, or it could never fire for them.
    pub hosts: Vec<IpNet>,
}

impl RuleScope {
    pub fn is_empty(&self) -> bool {
        self.filter.is_empty() && self.groups.is_empty()
    }

    pub fn check(&self, key: KeySpec) -> Result<(), Invalid> {
        if key.is_account() && !self.filter.is_empty() {
            refuse!(
                "an account counts all of its packets: for some of them, write by = \"dst\" and account = \"NAME\""
            );
        }
        match self.groups.iter().find(|group| key.is_account() && !group.is_account) {
            Some(Group { name, .. }) => {
                refuse!("{name:?} is not an account, so by = \"account\" has no row for it")
            }
            None => Ok(()),
        }
    }

    pub fn of(&self, view: View) -> ScopedView {
        if view.key.is_account() {
            let accounts = self.groups.iter().map(|group| group.name.clone()).collect();
            return ScopedView {
                counted: view.into(),
                rows: PacketFilter::default(),
                accounts,
                hosts: Vec::new(),
            };
        }
        let group = |group: &Group| Term::of_label(&group.name, view.key, &group.networks);
        let only = self.filter.only().iter().cloned().chain(self.groups.iter().map(group)).collect();
        let (rows, filter) = PacketFilter::new(only, self.filter.except().to_vec()).split(view.key);
        ScopedView { counted: RuleView { view, filter }, rows, accounts: Vec::new(), hosts: self.hosts() }
    }

    fn hosts(&self) -> Vec<IpNet> {
        let of_groups =
            self.groups.iter().flat_map(|group| group.networks.iter().map(|(network, _)| *network));
        of_groups.chain(self.filter.only().iter().flat_map(Term::hosts)).collect()
    }
}

impl ScopedView {
    /// Removes the rows outside the scope. The bound on unlisted keys holds for those inside it, as before.
    pub fn narrow(&self, summary: &mut Summary) {
        if !self.accounts.is_empty() || !self.rows.is_empty() {
            let is_inside = self.test();
            summary.rows.retain(|row| is_inside(&row.key));
        }
    }

    /// Whether this text is a key of the view, and inside the scope.
    pub fn has_key(&self, text: &str) -> bool {
        self.counted.view.key.parse_key(text).is_ok_and(|key| self.test()(&key))
    }

    fn test(&self) -> impl Fn(&Key) -> bool {
        let accounts: Vec<Key> =
            self.accounts.iter().filter_map(|name| account::parse_key(name).ok()).collect();
        let packing = (!self.rows.is_empty()).then(|| self.counted.view.key.packing());
        move |key| {
            (self.accounts.is_empty() || accounts.contains(&Side::Either.key(key)))
                && packing.as_ref().is_none_or(|packing| self.rows.matches(&packing.read(key)))
        }
    }
}
