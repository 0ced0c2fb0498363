//! A stored summary on its way from the windows to a merge.

use std::borrow::Cow;

use super::packed::Packed;
use crate::Summary;

/// Accounts stay packed until they are opened. A window of them all at once could take a gigabyte.
pub struct Part(Form);

enum Form {
    Open(Summary),
    Packed(Packed),
}

impl Part {
    pub(super) fn packed(accounts: Packed) -> Self {
        Self(Form::Packed(accounts))
    }

    pub fn open(&self) -> Cow<'_, Summary> {
        match &self.0 {
            Form::Open(summary) => Cow::Borrowed(summary),
            Form::Packed(accounts) => Cow::Owned(accounts.unpack()),
        }
    }

    pub fn into_summary(self) -> Summary {
        match self.0 {
            Form::Open(summary) => summary,
            Form::Packed(accounts) => accounts.unpack(),
        }
    }
}

impl From<Summary> for Part {
    fn from(summary: Summary) -> Self {
        Self(Form::Open(summary))
    }
}
