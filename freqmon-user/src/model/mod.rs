//! The types that the folders above share. Nothing here touches the kernel, a file or the network.

mod action;
pub mod alerts;
mod asking;
pub(crate) mod database;
pub(crate) mod explain;
mod hook;
pub(crate) mod incident;
mod interface;
pub(crate) mod join;
pub(crate) mod location;
mod nat;
pub(crate) mod own_networks;
pub(crate) mod question;
mod reading;
mod request;
mod sampling;
mod scope;
mod settings;
pub(crate) mod slots;
pub(crate) mod source;
mod split;
pub mod status;
pub mod summary_file;
pub mod time;
pub mod units;
pub(crate) mod webhook;

pub use action::{Action, Target};
pub use hook::{Hook, HookChoice};
pub use interface::InterfaceName;
pub use reading::{Reading, Sink};
pub use request::Request;
pub(crate) use request::USUAL_DRILL;
pub(crate) use sampling::sample_settings;
pub use scope::{Scope, SourceFacts};
pub(crate) use settings::LinkOptions;
pub use settings::Settings;
