//! Benchmarks of silcbnc, for Linux. `docs/performance.md` gives the method and the figures.

mod compare;
mod contender;
mod corpus;
mod device;
mod peer;
mod process;
mod report;
mod scale;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use report::print_growth;

/// Benchmarks of silcbnc. All traffic stays on loopback.
#[derive(Parser)]
struct Arguments {
    /// The binary to measure; without it, this workspace's is built for release
    #[arg(long, global = true)]
    silcbnc: Option<PathBuf>,
    #[command(subcommand)]
    benchmark: Benchmark,
}

#[derive(Subcommand)]
enum Benchmark {
    /// The same workloads against silcbnc, ZNC and soju
    Compare(compare::Options),
    /// The store alone, with many users, sealed messages and deletions
    Store {
        /// How many messages
        #[arg(default_value_t = 2_000_000)]
        size: usize,
    },
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    let program = || arguments.silcbnc.clone().map_or_else(build, Ok);
    match &arguments.benchmark {
        Benchmark::Compare(options) => compare::run(&program()?, options),
        Benchmark::Store { size } => {
            print_growth("messages in the store", *size, scale::store::run)
        }
    }
}

/// Builds the binary by itself, so that it has the features of a release and no others.
fn build() -> Result<PathBuf> {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let status = Command::new(env!("CARGO"))
        .args(["build", "--release", "--package", "silcbnc"])
        .current_dir(workspace)
        .status()?;
    ensure!(status.success(), "cannot build silcbnc");
    let mut target = std::env::current_exe()?;
    target.pop();
    Ok(target.with_file_name("release").join("silcbnc"))
}
