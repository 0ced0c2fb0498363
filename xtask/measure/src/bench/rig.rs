//! Feeds a stream to an XDP or tc program inside one `BPF_PROG_TEST_RUN`, and times it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, bail, ensure};
use aya::maps::{Array, PerCpuArray, PerCpuValues, ProgramArray};
use aya::programs::{Program, ProgramFd, TestRun, TestRunOptions};
use aya::{Ebpf, EbpfLoader};
use freqmon_lab::Packet;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::time::ClockId;
use nix::unistd::Pid;

use super::streams::{Stream, Variation};

const OBJECT: &[u8] = aya::include_bytes_aligned!("bench.bpf.o");
const XDP_PASS: u32 = 2;
const TC_NEXT: u32 = u32::MAX;

/// A program to measure, at the hook that it is for.
pub enum Measured {
    Xdp(ProgramFd),
    Tc(ProgramFd),
}

impl Measured {
    pub fn of(program: &Program) -> Result<Self> {
        let descriptor = program.fd()?.try_clone()?;
        Ok(if matches!(program, Program::Xdp(_)) { Self::Xdp(descriptor) } else { Self::Tc(descriptor) })
    }
}

pub struct Rig {
    ebpf: Ebpf,
    frame: Vec<u8>,
    packets: u32,
}

impl Rig {
    pub fn new(stream: &Stream) -> Result<Self> {
        let packets = u32::try_from(stream.packets.len())?;
        let mut ebpf = EbpfLoader::new().btf(None).map_max_entries("STREAM", packets).load(OBJECT)?;
        let mut table: Array<_, [u32; 4]> = ebpf.map_mut("STREAM").context("no STREAM")?.try_into()?;
        for (index, &packet) in (0..).zip(&stream.packets) {
            table.set(index, bytemuck::cast::<Variation, [u32; 4]>(packet), 0)?;
        }
        for (name, program) in ebpf.programs_mut() {
            match program {
                Program::Xdp(program) => program.load()?,
                Program::SchedClassifier(program) => program.load()?,
                _ => bail!("{name} is neither XDP nor tc"),
            }
        }
        let address: IpAddr = match stream.ipv6 {
            true => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).into(),
            false => Ipv4Addr::UNSPECIFIED.into(),
        };
        Ok(Self { ebpf, frame: Packet::udp(address, address).frame(), packets })
    }

    /// One of the rig's own programs: `empty_xdp`, `empty_tc`, `length` or `lru`.
    pub fn program(&self, name: &str) -> Result<Measured> {
        Measured::of(self.ebpf.program(name).context("no such program")?)
    }

    /// Runs the whole stream through `measured`. Returns this thread's CPU time, in nanoseconds per packet.
    pub fn time(&mut self, measured: &Measured) -> Result<f64> {
        let (program, slot, feed, go_on) = match measured {
            Measured::Xdp(program) => (program, "MEASURED_XDP", "feed_xdp", XDP_PASS),
            Measured::Tc(program) => (program, "MEASURED_TC", "feed_tc", TC_NEXT),
        };
        ProgramArray::try_from(self.ebpf.map_mut(slot).context("no such map")?)?.set(0, program, 0)?;
        let start = PerCpuValues::try_from(vec![0u32; aya::util::nr_cpus().map_err(|(_, error)| error)?])?;
        PerCpuArray::try_from(self.ebpf.map_mut("POSITION").context("no POSITION")?)?.set(0, start, 0)?;

        let options =
            TestRunOptions { data_in: Some(&self.frame), repeat: self.packets, ..TestRunOptions::new() };
        let before = ClockId::CLOCK_THREAD_CPUTIME_ID.now()?;
        let result = match self.ebpf.program(feed) {
            Some(Program::Xdp(feed)) => feed.test_run(options)?,
            Some(Program::SchedClassifier(feed)) => feed.test_run(options)?,
            _ => bail!("no {feed}"),
        };
        let took = std::time::Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now()? - before);
        ensure!(result.return_value == go_on, "the packets did not reach the measured program");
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
