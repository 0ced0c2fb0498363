//! Feeds a stream to an XDP program inside one `BPF_PROG_TEST_RUN`, and times it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};
use aya::maps::{Array, PerCpuArray, PerCpuValues, ProgramArray};
use aya::programs::{ProgramFd, TestRun, TestRunOptions, Xdp};
use aya::{Ebpf, EbpfLoader};
use freqmon_lab::Packet;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::time::ClockId;
use nix::unistd::Pid;

use super::streams::{Stream, Variation};

const OBJECT: &[u8] = aya::include_bytes_aligned!("bench.bpf.o");
const XDP_PASS: u32 = 2;

pub struct Rig {
    ebpf: Ebpf,
    frame: Vec<u8>,
    packets: u32,
    pub empty: ProgramFd,
    /// Only calls the helper that gives a frame's length.
    pub length: ProgramFd,
    /// The per-CPU LRU hash map.
    pub baseline: ProgramFd,
}

impl Rig {
    pub fn new(stream: &Stream) -> Result<Self> {
        let packets = u32::try_from(stream.packets.len())?;
        let mut ebpf = EbpfLoader::new().btf(None).map_max_entries("STREAM", packets).load(OBJECT)?;
        let mut table: Array<_, [u32; 4]> = ebpf.map_mut("STREAM").context("no STREAM")?.try_into()?;
        for (index, &packet) in (0..).zip(&stream.packets) {
            table.set(index, bytemuck::cast::<Variation, [u32; 4]>(packet), 0)?;
        }
        let mut load = |name| {
            let program: &mut Xdp = ebpf.program_mut(name).context("no such program")?.try_into()?;
            program.load()?;
            anyhow::Ok(program.fd()?.try_clone()?)
        };
        let (_, empty, length, baseline) = (load("feed")?, load("empty")?, load("length")?, load("lru")?);
        let address: IpAddr = match stream.ipv6 {
            true => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).into(),
            false => Ipv4Addr::UNSPECIFIED.into(),
        };
        Ok(Self { ebpf, frame: Packet::udp(address, address).frame(), packets, empty, length, baseline })
    }

    /// Runs the whole stream through `program`. Returns this thread's CPU time, in nanoseconds per packet.
    pub fn time(&mut self, program: &ProgramFd) -> Result<f64> {
        ProgramArray::try_from(self.ebpf.map_mut("MEASURED").context("no MEASURED")?)?.set(0, program, 0)?;
        let start = PerCpuValues::try_from(vec![0u32; aya::util::nr_cpus().map_err(|(_, error)| error)?])?;
        PerCpuArray::try_from(self.ebpf.map_mut("POSITION").context("no POSITION")?)?.set(0, start, 0)?;
        let feed: &Xdp = self.ebpf.program("feed").context("no feed")?.try_into()?;

        let options =
            TestRunOptions { data_in: Some(&self.frame), repeat: self.packets, ..TestRunOptions::new() };
        let before = ClockId::CLOCK_THREAD_CPUTIME_ID.now()?;
        let result = feed.test_run(options)?;
        let took = std::time::Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now()? - before);
        ensure!(result.return_value == XDP_PASS, "the packets did not reach the measured program");
        Ok(took.as_nanos() as f64 / f64::from(self.packets))
    }

    pub fn packets(&self) -> u64 {
        self.packets.into()
    }
}

/// Runs `work` on a thread that stays on `cpu`.
pub fn on_cpu<T: Send>(cpu: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    on_cpus(&[cpu], [work])?.pop().context("no result")
}

/// Runs each job on its CPU, all at once.
pub fn on_cpus<T: Send>(
    cpus: &[usize],
    jobs: impl IntoIterator<Item = impl FnOnce() -> Result<T> + Send>,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = (cpus.iter().zip(jobs))
            .map(|(&cpu, job)| scope.spawn(move || pin(Pid::from_raw(0), cpu).and_then(|()| job())))
            .collect();
        threads
            .into_iter()
            .map(|it| it.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause)))
            .collect()
    })
}

pub fn pin(task: Pid, cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    Ok(sched_setaffinity(task, &only)?)
}
