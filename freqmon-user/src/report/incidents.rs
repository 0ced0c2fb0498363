//! What a customer may see of the incidents.

use freqmon_summary::account::AccountKey;

use crate::model::incident::Incident;

/// None unless its key is this account, or one address with the account's label. A key of two addresses, a rule's
/// name and an explanation can all tell of others, and the interfaces tell of the operator's network.
pub(super) fn of_account(incident: Incident, name: &str) -> Option<Incident> {
    let is_own = match (&incident.fields.account, incident.fields.addresses()) {
        (Some(key), _) => key.parse::<AccountKey>().is_ok_and(|key| key.name() == name),
        (None, [Some(_), None] | [None, Some(_)]) => incident.label.as_deref() == Some(name),
        _ => false,
    };
    is_own.then(|| Incident {
        router: None,
        rule: String::new(),
        interfaces: Vec::new(),
        explanation: None,
        ..incident
    })
}
