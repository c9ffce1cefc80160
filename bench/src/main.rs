//! Benchmarks of silcbnc, for Linux. `docs/performance.md` gives the method and the figures.

mod compare;
mod contender;
mod corpus;
mod device;
mod fairness;
mod holding;
mod peer;
mod process;
mod report;
mod scale;
mod soak;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use report::{Figures, print_growth};

/// Benchmarks of silcbnc. All traffic stays on loopback.
#[derive(Parser)]
struct Arguments {
    /// The binary to measure; without it, this workspace's is built as for a package
    #[arg(long, global = true)]
    silcbnc: Option<PathBuf>,
    #[command(subcommand)]
    benchmark: Benchmark,
}

#[derive(Subcommand)]
enum Benchmark {
    /// The same workloads against silcbnc, ZNC and soju
    Compare(compare::Options),
    /// Two quiet users beside each kind of abuser
    Fairness {
        /// Only the abusers whose description has this in it
        #[arg(default_value = "")]
        abuser: String,
    },
    /// Many sessions: connecting, idling, detaching and resuming
    Sessions {
        /// How many sessions
        #[arg(default_value_t = 2000)]
        size: usize,
    },
    /// The CPU for a message, with and without holding
    Holding,
    /// How long delivery pauses for `silcbnc upgrade`
    Upgrade {
        /// How many sessions
        #[arg(default_value_t = 2000)]
        size: usize,
    },

    /// One large channel
    Members {
        /// How many members
        #[arg(default_value_t = 1000)]
        size: usize,
    },
    /// A long scrollback: history and search
    Messages {
        /// How many messages
        #[arg(default_value_t = 2_000_000)]
        size: usize,
    },
    /// Memory over time, while peers and devices come and go
    Soak {
        /// How long
        #[arg(default_value_t = 20)]
        minutes: u32,
    },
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
    let grow = |what, size, run: fn(&Path, usize) -> Result<Figures>| {
        let program = program()?;
        print_growth(what, size, |size| run(&program, size))
    };
    match &arguments.benchmark {
        Benchmark::Compare(options) => compare::run(&program()?, options),
        Benchmark::Fairness { abuser } => fairness::run(&program()?, abuser),
        Benchmark::Sessions { size } => grow("sessions", *size, scale::sessions::run),
        Benchmark::Holding => holding::cost(&program()?),
        Benchmark::Upgrade { size } => grow("sessions", *size, holding::upgrade),

        Benchmark::Members { size } => grow("members", *size, scale::members::run),
        Benchmark::Messages { size } => grow("messages", *size, scale::messages::run),
        Benchmark::Soak { minutes } => soak::run(&program()?, Duration::from_secs(60) * *minutes),
        Benchmark::Store { size } => {
            print_growth("messages in the store", *size, scale::store::run)
        }
    }
}

/// Builds the binary by itself, so that it has the features of a package and no others.
fn build() -> Result<PathBuf> {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let status = Command::new(env!("CARGO"))
        .args(["build", "--profile", "dist", "--package", "silcbnc"])
        .current_dir(workspace)
        .status()?;
    ensure!(status.success(), "cannot build silcbnc");
    let mut target = std::env::current_exe()?;
    target.pop();
    Ok(target.with_file_name("dist").join("silcbnc"))
}
