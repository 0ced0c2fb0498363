//! Flow records for existing collectors.
