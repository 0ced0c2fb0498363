//! The configuration file, and the labels, accounts and alerts in it.
