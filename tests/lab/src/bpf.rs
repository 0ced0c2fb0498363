//! What freqmon may meet in a kernel: other programs on its hooks, or a refusal of its own.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use nix::libc;
use nix::net::if_::if_nametoindex;

use crate::Namespace;

/// Somebody else's program, which gives every packet the same verdict, attached until it is dropped.
pub struct OtherProgram {
    _link: OwnedFd,
}

impl OtherProgram {
    /// What the kernel calls it.
    pub const NAME: &str = "other_firewall";
    pub const XDP_DROP: u32 = 1;
    pub const XDP_PASS: u32 = 2;
    /// Accepts the packet, and keeps later programs from seeing it.
    pub const TC_OK: u32 = 0;
    pub const TC_DROP: u32 = 2;

    pub fn xdp(namespace: &Namespace, interface: &str, verdict: u32) -> Self {
        const PROGRAM_TYPE: u32 = 6;
        const HOOK: u32 = 37;
        namespace
            .enter(|| Self::attach(PROGRAM_TYPE, HOOK, interface, verdict))
            .expect("the XDP hook is free")
    }

    /// On incoming packets, after the tcx programs so far. `None` on a kernel before 6.6, which has no tcx.
    pub fn tcx(namespace: &Namespace, interface: &str, verdict: u32) -> Option<Self> {
        const PROGRAM_TYPE: u32 = 3;
        const HOOK: u32 = 46;
        match namespace.enter(|| Self::attach(PROGRAM_TYPE, HOOK, interface, verdict)) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => None,
            attached => Some(attached.expect("the right to attach")),
        }
    }

    fn attach(program_type: u32, hook: u32, interface: &str, verdict: u32) -> io::Result<Self> {
        const LOAD_PROGRAM: u32 = 5;
        const CREATE_LINK: u32 = 28;
        // r0 = verdict; exit
        let code = [[0xb7, 0, 0, 0], verdict.to_ne_bytes(), [0x95, 0, 0, 0], [0; 4]];
        let load = [
            &program_type.to_ne_bytes()[..],
            &2_u32.to_ne_bytes(),
            &(code.as_ptr() as u64).to_ne_bytes(),
            &(c"MIT".as_ptr() as u64).to_ne_bytes(),
            // No log, no kernel version and no flags.
            &[0; 24],
            Self::NAME.as_bytes(),
        ];
        let program = bpf(LOAD_PROGRAM, &load.concat())?;
        let link =
            [program.as_raw_fd().cast_unsigned(), if_nametoindex(interface)?, hook].map(u32::to_ne_bytes);
        Ok(Self { _link: bpf(CREATE_LINK, link.as_flattened())? })
    }
}

/// Both commands used here only read their attributes, and return a new descriptor.
#[allow(unsafe_code)]
fn bpf(command: u32, attributes: &[u8]) -> io::Result<OwnedFd> {
    // SAFETY: the kernel checks every pointer in the attributes, and writes through none.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, attributes.as_ptr(), attributes.len()) };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(result as i32) })
}

/// Simulates an old kernel for this thread and the programs that it starts: every `bpf` call is "invalid".
///
/// It cannot be undone, so call it inside [`Namespace::enter`].
#[allow(unsafe_code)]
pub fn refuse_bpf_on_this_thread() {
    let step =
        |code: u32, skip_if_false, k| libc::sock_filter { code: code as u16, jt: 0, jf: skip_if_false, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, 1, libc::SYS_bpf as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the kernel copies the filter, which outlives the call.
    let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const filter) };
    assert_eq!(result, 0, "cannot install a seccomp filter: {}", io::Error::last_os_error());
}
