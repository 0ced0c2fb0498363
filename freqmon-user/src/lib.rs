//! The `freqmon` program.
//!
//! Packets are counted in the [`kernel`] or read from a [`capture`]. The [`daemon`] keeps the kernel's
//! counts in windows and serves them through the [`api`]. The [`cli`] asks, and [`output`] prints.

pub mod alerts;
pub mod api;
pub mod capture;
pub mod cli;
pub mod clickhouse;
mod compat;
pub mod config;
pub mod daemon;
pub mod doctor;
mod drill;
pub mod heap;
pub mod history;
mod https;
pub mod ipfix;
pub mod kernel;
mod memory;
pub mod model;
mod names;
pub mod output;
mod report;
pub mod saved;
mod tables;
pub mod watch;
pub mod web;
