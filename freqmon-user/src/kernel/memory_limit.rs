//! How much more memory this process can take: by the machine, its cgroups and its resource limits.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

/// Threads' stacks take address space that they never touch.
const STACK_BYTES: u64 = 32 << 20;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Limit {
    pub left: u64,
    /// What sets it, in words.
    pub source: String,
}

/// The files of one version of the memory controller.
struct Controller {
    /// Past `memory.high` the kernel stalls a process whose memory it cannot reclaim.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The lines of `memory.stat` for cached files, which the kernel drops to make room.
    cached: [&'static str; 2],
}

const V1: Controller = Controller {
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cached: ["total_active_file", "total_inactive_file"],
};
const V2: Controller = Controller {
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cached: ["active_file", "inactive_file"],
};

impl Limit {
    /// None if nothing can be read.
    pub fn tightest() -> Option<Self> {
        let machine = kibibytes("/proc/meminfo", "MemAvailable:")
            .map(|left| Self { left, source: "this machine".into() });
        let resources = [
            resource(Resource::RLIMIT_AS, "VmSize:", "the address-space limit (ulimit -v)"),
            resource(Resource::RLIMIT_DATA, "VmData:", "the data limit (ulimit -d)"),
        ];
        machine
            .into_iter()
            .chain(resources.into_iter().flatten())
            .chain(own_cgroups())
            .min_by_key(|it| it.left)
    }
}

fn resource(resource: Resource, used: &str, source: &str) -> Option<Limit> {
    let limit = getrlimit(resource).ok().map(|(soft, _)| soft).filter(|&soft| soft != RLIM_INFINITY)?;
    let used = kibibytes("/proc/self/status", used).unwrap_or(0) + STACK_BYTES;
    Some(Limit { left: limit.saturating_sub(used), source: source.into() })
}

fn own_cgroups() -> Vec<Limit> {
    let read = |path: &str| read_to_string(path).unwrap_or_default();
    let (memberships, mounts) = (read("/proc/self/cgroup"), read("/proc/self/mountinfo"));
    if mounts.contains(" - cgroup") {
        return cgroups(&memberships, &mounts, Path::new("/"));
    }
    // `ip netns exec` mounts a new /sys, with no cgroups under it.
    cgroups(&memberships, &read("/proc/1/mountinfo"), Path::new("/proc/1/root"))
}

/// The limits of a process's cgroup and of those above it, from its `cgroup` and `mountinfo` files.
fn cgroups(memberships: &str, mounts: &str, root: &Path) -> Vec<Limit> {
    let mut limits = Vec::new();
    for (controller, top, group) in mounts.lines().filter_map(|mount| locate(mount, memberships)) {
        for group in group.ancestors() {
            let folder = top.join(group);
            let left = controller.left(&root.join(folder.strip_prefix("/").unwrap_or(&folder)));
            let source = |file| format!("its cgroup ({})", folder.join(file).display());
            limits.extend(left.map(|(left, file)| Limit { left, source: source(file) }));
        }
    }
    limits
}

/// For a line of `mountinfo` with the memory controller: its mount point, and the process's group below that.
fn locate(mount: &str, memberships: &str) -> Option<(Controller, PathBuf, PathBuf)> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let (place, kind) = mount.split_once(" - ")?;
    let is_v1 = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => false,
        ["cgroup", _, options] if has_memory(options) => true,
        _ => return None,
    };
    let group = memberships.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        (if is_v1 { has_memory(controllers) } else { controllers.is_empty() }).then_some(group)
    })?;
    // A container's mount may show only its own part of the tree.
    let mut fields = place.split(' ').skip(3);
    let (shown, top) = (fields.next()?, fields.next()?);
    Some((if is_v1 { V1 } else { V2 }, top.into(), Path::new(group).strip_prefix(shown).ok()?.into()))
}

impl Controller {
    /// What a group's lowest limit leaves, and that limit's file.
    fn left(&self, folder: &Path) -> Option<(u64, &'static str)> {
        let number = |file: &str| read_to_string(folder.join(file)).ok()?.trim().parse::<u64>().ok();
        let (limit, file) = self.limits.iter().filter_map(|&file| Some((number(file)?, file))).min()?;
        let cached: u64 =
            self.cached.iter().filter_map(|name| field(&folder.join("memory.stat"), name)).sum();
        Some((limit.saturating_sub(number(self.usage).unwrap_or(0).saturating_sub(cached)), file))
    }
}

fn kibibytes(file: &str, name: &str) -> Option<u64> {
    Some(field(Path::new(file), name)? * 1024)
}

/// The number after `name` at the start of a line.
fn field(file: &Path, name: &str) -> Option<u64> {
    read_to_string(file).ok()?.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == name).and(words.next())?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn limits(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Vec<(u64, String)> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        cgroups(memberships, mounts, root.path()).into_iter().map(|it| (it.left, it.source)).collect()
    }

    #[test]
    fn version_2_has_the_limits_of_every_group_above_and_cached_files_count_as_free() {
        let mounts = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw";
        let files = [
            ("cg/a/b/c/memory.max", "max\n"),
            ("cg/a/b/memory.max", "900\n"),
            ("cg/a/b/memory.high", "800\n"),
            ("cg/a/b/memory.current", "100\n"),
            ("cg/a/memory.max", "1000\n"),
            ("cg/a/memory.current", "990\n"),
            ("cg/a/memory.stat", "anon 690\nfile 300\ninactive_file 200\nactive_file 100\n"),
        ];
        assert_eq!(
            limits("0::/a/b/c\n", mounts, &files),
            [(700, "its cgroup (/cg/a/b/memory.high)".into()), (310, "its cgroup (/cg/a/memory.max)".into())]
        );
    }

    #[test]
    fn version_1_is_found_in_a_container_that_sees_only_its_own_group() {
        let mounts = "31 22 0:27 /box /cg/cpu ro - cgroup cgroup rw,cpu\n\
                      32 22 0:28 /box /cg/memory ro - cgroup cgroup rw,memory";
        let files = [
            ("cg/memory/memory.limit_in_bytes", "500\n"),
            ("cg/memory/memory.usage_in_bytes", "200\n"),
            ("cg/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 50\n"),
        ];
        assert_eq!(
            limits("5:cpu:/other\n4:memory:/box\n0::/\n", mounts, &files),
            [(350, "its cgroup (/cg/memory/memory.limit_in_bytes)".into())]
        );
    }
}
