//! The three capabilities that freqmon needs, and giving up the rest.

use anyhow::{Context, Result, bail};
use caps::{CapSet, Capability, CapsHashSet};
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{Group, User, setgroups, setresgid, setresuid};

const NEEDED: [Capability; 3] = [Capability::CAP_BPF, Capability::CAP_NET_ADMIN, Capability::CAP_PERFMON];

/// The held capability that grants `needed`: CAP_SYS_ADMIN includes the two that were split from it.
fn granted_by(needed: Capability, held: &CapsHashSet) -> Option<Capability> {
    let older = (needed != Capability::CAP_NET_ADMIN).then_some(Capability::CAP_SYS_ADMIN);
    [Some(needed), older].into_iter().flatten().find(|capability| held.contains(capability))
}

/// The names of the capabilities that this thread needs and lacks.
pub fn missing() -> Result<Vec<String>> {
    let held = caps::read(None, CapSet::Effective)?;
    let missing = NEEDED.into_iter().filter(|&needed| granted_by(needed, &held).is_none());
    Ok(missing.map(|capability| capability.to_string()).collect())
}

pub fn check() -> Result<()> {
    let missing = missing()?;
    if !missing.is_empty() {
        bail!(
            "counting in the kernel needs {}: run freqmon with sudo, or grant them with \
             `setcap cap_bpf,cap_net_admin,cap_perfmon+ep` on the binary",
            missing.join(", ")
        );
    }
    Ok(())
}

/// Each CPU's hash maps and each attachment take a descriptor, which the usual limit of 1024 soon refuses.
pub fn allow_many_descriptors() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

pub fn find_user(name: &str) -> Result<User> {
    let user = name.parse().map_or_else(|_| User::from_name(name), |id: u32| User::from_uid(id.into()))?;
    user.with_context(|| format!("--user: there is no user {name:?}; create it with `useradd --system`"))
}

pub fn find_group(name: &str) -> Result<nix::unistd::Gid> {
    if let Ok(id) = name.parse::<u32>() {
        return Ok(id.into());
    }
    let group = Group::from_name(name)?;
    Ok(group
        .with_context(|| format!("--socket-group: there is no group {name:?}; create it with `groupadd`"))?
        .gid)
}

/// Keeps only what attaching again needs, as `user` if one is given.
///
/// Capabilities belong to a thread, so this must run before any other thread starts.
pub fn reduce(user: Option<&User>) -> Result<()> {
    let held = caps::read(None, CapSet::Effective)?;
    let kept: CapsHashSet = NEEDED.into_iter().filter_map(|needed| granted_by(needed, &held)).collect();
    if held.contains(&Capability::CAP_SETPCAP) {
        for capability in caps::read(None, CapSet::Bounding)?.difference(&kept) {
            caps::drop(None, CapSet::Bounding, *capability)?;
        }
    }
    if let Some(user) = user.filter(|user| user.uid != nix::unistd::geteuid()) {
        prctl::set_keepcaps(true)?;
        setgroups(&[user.gid])
            .and_then(|()| setresgid(user.gid, user.gid, user.gid))
            .and_then(|()| setresuid(user.uid, user.uid, user.uid))
            .with_context(|| {
                format!("cannot become the user {}: --user needs freqmon to start as root", user.name)
            })?;
    }
    caps::clear(None, CapSet::Ambient)?;
    caps::clear(None, CapSet::Inheritable)?;
    caps::set(None, CapSet::Effective, &kept)?;
    caps::set(None, CapSet::Permitted, &kept)?;
    Ok(prctl::set_no_new_privs()?)
}

/// Leaves this thread no capability. After [`reduce`], no program that it starts can gain one, even as root.
pub fn give_up() -> Result<()> {
    caps::clear(None, CapSet::Effective)?;
    Ok(caps::clear(None, CapSet::Permitted)?)
}
