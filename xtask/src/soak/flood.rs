//! Floods of made-up sources, handed to the daemon's own XDP program with `BPF_PROG_TEST_RUN`. None touches a link.

use std::io;
use std::net::IpAddr;
use std::ops::RangeFrom;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use anyhow::{Context, Result, ensure};
use freqmon_lab::{Count, Namespace, OtherProgram, Packet, Pair, stream};
use nix::libc;

const TEST_RUN: u32 = 10;
const PROGRAM_BY_ID: u32 = 13;

pub struct Flood {
    program: OwnedFd,
    keys: RangeFrom<u32>,
}

impl Flood {
    /// Aims at the program on an interface's XDP hook.
    pub fn at(namespace: &Namespace, interface: &str) -> Result<Self> {
        let links = namespace.try_run(&format!("ip -json -details link show {interface}")).json();
        let id = links[0]["xdp"]["prog"]["id"].as_u64().context("the daemon is not on XDP")?;
        #[expect(unsafe_code)]
        // SAFETY: this command takes no pointer, and returns a descriptor that nothing else owns.
        let program = unsafe { OwnedFd::from_raw_fd(bpf(PROGRAM_BY_ID, &mut (id as u32))?) };
        Ok(Self { program, keys: stream::FIRST_NEW.. })
    }

    /// Each packet has a source that never occurs again, and that is not on the real link.
    pub fn send(&mut self, packets: usize) -> Result<Count> {
        const SOURCE_AT: usize = 14 + 12;
        let mut frame = Packet::udp(IpAddr::from([0; 4]), Pair::NEAR).ports(123, 80).payload(18).frame();
        let sources = self.keys.by_ref().map(stream::ipv4).filter(|source| !source.is_documentation());
        for source in sources.take(packets) {
            frame[SOURCE_AT..][..4].copy_from_slice(&source.octets());
            ensure!(
                run(&self.program, &frame)? == OtherProgram::XDP_PASS,
                "freqmon did not let a packet pass"
            );
        }
        Ok(Count::new(packets as u64, (packets * frame.len()) as u64))
    }
}

/// Returns the program's verdict.
fn run(program: &OwnedFd, frame: &[u8]) -> io::Result<u32> {
    #[repr(C)]
    #[derive(Default)]
    struct Attributes {
        program: i32,
        verdict: u32,
        size_in: u32,
        size_out: u32,
        data_in: u64,
        data_out: u64,
        repeat: u32,
        duration: u32,
    }
    let (program, size_in, data_in) = (program.as_raw_fd(), frame.len() as u32, frame.as_ptr() as u64);
    let mut attributes = Attributes { program, size_in, data_in, ..Attributes::default() };
    #[expect(unsafe_code)]
    // SAFETY: the struct holds every field that this command writes, and its one pointer is only read.
    unsafe { bpf(TEST_RUN, &mut attributes) }?;
    Ok(attributes.verdict)
}

/// # Safety
///
/// `attributes` must be the command's member of `union bpf_attr`, with room for all that the kernel writes.
#[expect(unsafe_code, reason = "with aya, every task would wait for it to compile")]
unsafe fn bpf<T>(command: u32, attributes: &mut T) -> io::Result<i32> {
    // SAFETY: the caller's promise.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut *attributes, size_of::<T>()) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as i32) }
}
