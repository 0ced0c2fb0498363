//! Everything that freqmon does per packet, written once and compiled for both the kernel and user space.
//!
//! [`packet`] turns a frame into a [`Record`]; [`count`] follows a [`Plan`] to add it to one CPU's [`bank`],
//! where each key has a [`lazy`] table. The papers' own algorithms are in [`frequent`], [`majority`] and
//! [`rounds`]. What differs between the two sides is behind [`packet::Frame`] and [`bank::Host`].

#![no_std]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

pub mod accounts;
pub mod bank;
mod compat;
pub mod count;
pub mod exception;
pub mod field;
pub mod filter;
pub mod frequent;
pub mod hints;
pub mod key;
pub mod key_plan;
pub mod lazy;
pub mod majority;
pub mod origin;
pub mod packet;
pub mod packing;
pub mod plan;
pub mod prefix_table;
pub mod program;
pub mod record;
pub mod rounds;
pub mod sample;
pub mod sampler;
pub mod service;
mod traffic;

#[doc(hidden)]
pub use compat::*;
pub use key::Key;
pub use plan::Plan;
pub use record::Record;
pub use traffic::Count;
