//! Why the kernel refused a map or a program.

use anyhow::anyhow;

use super::OLDEST_KERNEL;

/// One line with the likely cause and its fix, in place of a verifier's log.
pub(super) fn explain_refusal(error: anyhow::Error) -> anyhow::Error {
    let (major, minor) = OLDEST_KERNEL;
    let cause = error.root_cause();
    let advice = match cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::raw_os_error) {
        Some(libc::ENOMEM) => "there is too little memory: lower --counters, or count fewer views".into(),
        Some(libc::EPERM) => {
            "the system forbids BPF here: run freqmon outside user namespaces, and let seccomp and \
                              security modules allow the bpf system call"
                .into()
        }
        _ if !super::is_at_least(OLDEST_KERNEL) => {
            format!("Linux {} is too old: freqmon needs {major}.{minor} or later", super::release())
        }
        Some(libc::ENOSYS) => "this kernel was built without BPF: use one with CONFIG_BPF_SYSCALL".into(),
        _ => "run again with FREQMON_LOG=debug for the verifier's reasons".to_owned(),
    };
    anyhow!("the kernel refused freqmon's program ({cause}); {advice}")
}
