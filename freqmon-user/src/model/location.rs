//! The router and the interface of `--by router` and `--by iface`.

use freqmon_summary::Query;
use freqmon_summary::field::{NONE, Name, Value};
pub(crate) use freqmon_summary::query::Split;
use freqmon_summary::view::Fields;

/// Where traffic was counted, as far as the question tells places apart.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    pub router: Option<String>,
    pub iface: Option<String>,
}

impl Location {
    /// A name that is empty is not known.
    pub fn new(split: Split, router: &str, iface: &str) -> Self {
        let name =
            |is_used: bool, name: &str| is_used.then(|| if name.is_empty() { NONE } else { name }.to_owned());
        Self { router: name(split.router, router), iface: name(split.iface, iface) }
    }

    pub(super) fn add_to(&self, mut fields: Fields) -> Fields {
        let names = [(Name::Router, &self.router), (Name::Iface, &self.iface)];
        fields
            .others
            .extend(names.into_iter().filter_map(|(name, value)| Some((name, Value::Text(value.clone()?)))));
        fields
    }

    /// What to look up here, for a value that may end in a location's names. None if it names another location.
    pub(super) fn own_part(&self, value: &str, query: &Query, split: Split) -> Option<Option<String>> {
        let names = self.add_to(Fields::default()).joined();
        if split.is_alone {
            return (value == names).then_some(None);
        }
        let is_key = |text: &&str| query.by.as_ref().is_some_and(|by| by.spec.parse_key(text).is_ok());
        let shortened = value.strip_suffix(&names).and_then(|rest| rest.strip_suffix(','));
        shortened.or(Some(value).filter(is_key)).map(|key| Some(key.to_owned()))
    }
}
