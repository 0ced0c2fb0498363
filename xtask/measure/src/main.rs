//! `cargo xtask bench` and `cargo xtask papers`.

mod bench;
mod page;
mod papers;
mod plot;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    Bench(bench::Options),
    Papers(papers::Options),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(options) => bench::run(&options),
        Task::Papers(options) => papers::run(&options),
    }
}
