//! Runs the workloads against each bouncer in turn, and prints the medians and their ratios.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::contender::soju::Soju;
use crate::contender::znc::Znc;
use crate::report::{figure, median, print_header, print_row};
use crate::workloads::{self, IDLE_USERS, Run};

#[derive(Args)]
pub(crate) struct Options {
    /// The ZNC binary
    #[arg(long, default_value = "znc")]
    znc: PathBuf,
    /// The soju binary, with sojudb beside it; without it soju is left out
    #[arg(long)]
    soju: Option<PathBuf>,
    /// The IRC server for ZNC and soju
    #[arg(long, default_value = "/usr/sbin/ngircd")]
    ngircd: PathBuf,
    /// How many runs the medians are taken of
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// Run only these bouncers
    #[arg(long, value_delimiter = ',')]
    only: Vec<Name>,
    /// Leave out the workloads with many users
    #[arg(long)]
    one_user: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Name {
    Silcbnc,
    Znc,
    Soju,
}

/// A label, a unit, the figure, and the greatest ratio to another bouncer that meets the target.
type Row = (
    &'static str,
    &'static str,
    fn(&Run) -> Option<f64>,
    Option<(f64, Name)>,
);

#[rustfmt::skip]
const ROWS: &[Row] = &[
    ("20,000 messages to 1 user with 2 devices: CPU for each", " µs", |run| run.flood_cpu, Some((0.5, Name::Znc))),
    ("100 users in one channel, 500 messages: CPU for each line", " µs", |run| run.crowd_cpu, Some((0.5, Name::Znc))),
    ("one message at a time: latency added", " µs", |run| run.latency, Some((1.0, Name::Znc))),
    ("one message at a time: CPU for each", " µs", |run| run.single_cpu, None),
    ("memory with 1 user", " MiB", |run| run.memory, Some((1.0, Name::Znc))),
    ("memory for each further idle user, at 200", " KiB", |run| run.user_memory, Some((1.0, Name::Znc))),
    ("replay of 5,000 missed lines", " ms", |run| run.replay, Some((0.5, Name::Znc))),
    ("lines in that replay", "", |run| run.replayed, None),
    ("CHATHISTORY LATEST 100 of 20,000", " ms", |run| run.history, Some((0.5, Name::Soju))),
];

pub(crate) fn run(silcbnc: &Path, options: &Options) -> Result<()> {
    let mut results: [Vec<Run>; 3] = Default::default();
    for round in 1..=options.runs {
        for name in [Name::Silcbnc, Name::Znc, Name::Soju] {
            if !options.only.is_empty() && !options.only.contains(&name) {
                continue;
            }
            let start = |users| -> Result<Box<dyn Contender>> {
                Ok(match (name, &options.soju) {
                    (Name::Silcbnc, _) => {
                        Box::new(Silcbnc::start(&Server::start(silcbnc)?, users)?)
                    }
                    (Name::Soju, Some(soju)) => {
                        Box::new(Soju::start(soju, &options.ngircd, users)?)
                    }
                    _ => Box::new(Znc::start(&options.znc, &options.ngircd, users)?),
                })
            };
            if name == Name::Soju && options.soju.is_none() {
                continue;
            }
            let mut run = Run::default();
            workloads::alone(&*start(1)?, &mut run)
                .with_context(|| format!("{name:?} with 1 user"))?;
            if !options.one_user {
                workloads::together(&*start(IDLE_USERS)?, &mut run)
                    .with_context(|| format!("{name:?} with {IDLE_USERS} users"))?;
            }
            let figures: Vec<_> = ROWS
                .iter()
                .map(|(_, unit, get, _)| cell(get(&run), unit))
                .collect();
            eprintln!("run {round}, {name:?}: {}", figures.join(", "));
            results[name as usize].push(run);
        }
    }
    print(&results);
    Ok(())
}

fn print(results: &[Vec<Run>; 3]) {
    print_header(
        &[
            "workload", "silcbnc", "ZNC", "soju", "to ZNC", "to soju", "target",
        ]
        .map(String::from),
    );
    for (label, unit, get, target) in ROWS {
        let medians = results
            .each_ref()
            .map(|runs| median(runs.iter().filter_map(get).collect()));
        let ratio = |other: Name| Some(medians[Name::Silcbnc as usize]? / medians[other as usize]?);
        let verdict = target.map(|(most, other)| {
            let outcome = match ratio(other) {
                Some(ratio) if ratio <= most => "met",
                Some(_) => "missed",
                None => "not run",
            };
            let other = if other == Name::Znc { "ZNC" } else { "soju" };
            format!("{most} x {other}: {outcome}")
        });
        let mut cells = vec![(*label).to_owned()];
        cells.extend(medians.map(|median| cell(median, unit)));
        cells.extend([Name::Znc, Name::Soju].map(|other| cell(ratio(other), "")));
        cells.push(verdict.unwrap_or_else(|| "-".to_owned()));
        print_row(&cells);
    }
}

fn cell(value: Option<f64>, unit: &str) -> String {
    value.map_or_else(|| "-".to_owned(), |value| figure(value) + unit)
}
