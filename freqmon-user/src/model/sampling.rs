//! The key under which flows are sampled.

use freqmon_summary::sample::{SampleSettings, Sizes};
use sha2::{Digest, Sha256};

/// The first of these that exists makes the key. It is then the same after a restart, and unknown to senders.
const MACHINE_SECRETS: [&str; 2] = ["/etc/machine-id", "/proc/sys/kernel/random/boot_id"];

/// `seed` is the user's `--seed`. The key is stored with samples, so it must not lead back to what it is made from.
pub(crate) fn sample_settings(sizes: Sizes, seed: Option<u64>) -> SampleSettings {
    let read = |path: &&str| std::fs::read(path).ok().filter(|bytes| !bytes.is_empty());
    let secret = seed.map(|seed| seed.to_be_bytes().into()).or_else(|| MACHINE_SECRETS.iter().find_map(read));
    let secret: Vec<u8> = secret.unwrap_or_else(|| rand::random::<[u8; 16]>().into());
    let digest = Sha256::new().chain_update("freqmon flows").chain_update(secret).finalize();
    let flow_key = digest[..8].iter().fold(0, |key, &byte| key << 8 | u64::from(byte));
    SampleSettings { sizes, flow_key, seed: seed.unwrap_or_else(rand::random) }
}
