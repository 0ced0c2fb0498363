//! A stored summary on its way from the windows to a merge.

use std::borrow::Cow;
use std::sync::Arc;

use super::{accounts, columns};
use crate::Summary;

/// Rows stay packed until they are opened. A window of them all at once could take a gigabyte.
pub struct Part(Form);

enum Form {
    Open(Summary),
    Counters(Packed),
    Accounts(accounts::Packed),
}

/// A summary whose rows are packed, and shared between its clones.
#[derive(Clone)]
pub(super) struct Packed {
    /// With no rows.
    head: Summary,
    length: usize,
    rows: Arc<[u8]>,
}

impl Packed {
    pub fn new(summary: &Summary) -> Self {
        let rows = columns::pack(&summary.rows, summary.view.metric).into();
        Self { head: Summary { rows: Vec::new(), ..*summary }, length: summary.rows.len(), rows }
    }

    fn unpack(&self) -> Summary {
        Summary { rows: columns::unpack(&self.rows, self.length, self.head.view.metric), ..self.head }
    }
}

impl Part {
    pub(super) fn counters(packed: Packed) -> Self {
        Self(Form::Counters(packed))
    }

    pub(super) fn accounts(packed: accounts::Packed) -> Self {
        Self(Form::Accounts(packed))
    }

    pub fn open(&self) -> Cow<'_, Summary> {
        match &self.0 {
            Form::Open(summary) => Cow::Borrowed(summary),
            Form::Counters(packed) => Cow::Owned(packed.unpack()),
            Form::Accounts(packed) => Cow::Owned(packed.unpack()),
        }
    }

    pub fn into_summary(self) -> Summary {
        match self.0 {
            Form::Open(summary) => summary,
            _ => self.open().into_owned(),
        }
    }
}

impl From<Summary> for Part {
    fn from(summary: Summary) -> Self {
        Self(Form::Open(summary))
    }
}
