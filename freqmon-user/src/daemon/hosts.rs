//! What the daemon knows of local hosts: their networks, and their names.

use std::sync::Arc;

use ipnet::IpNet;
use parking_lot::Mutex;

use crate::model::own_networks::{OwnAddress, OwnNetworks};
use crate::names::Names;

#[derive(Default)]
pub(crate) struct Hosts {
    pub(super) networks: Mutex<OwnNetworks>,
    pub(super) names: Mutex<Names>,
}

impl Hosts {
    pub fn configure(&self, local: &[IpNet], names: Names) {
        self.networks.lock().named = local.into();
        *self.names.lock() = names;
    }

    pub(super) fn publish(&self, addresses: Arc<[OwnAddress]>) {
        self.networks.lock().addresses = addresses;
    }
}
