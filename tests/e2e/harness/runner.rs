//! Lists tests with what they need, and runs them.

use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, panic, thread};

use libtest_mimic::{Arguments, Completion, Trial};

use super::transcript::{Transcript, note};

/// Lists a topic's tests, each with its [`Need`]s in brackets if it has any.
macro_rules! tests {
    ($($test:ident $([$($need:expr),+])?),* $(,)?) => {
        pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
            #[allow(unused_imports, reason = "not every topic has needs")]
            use $crate::harness::Need::*;
            vec![$($crate::harness::trial(
                concat!(module_path!(), "::", stringify!($test)),
                &[$($($need),+)?],
                $test,
            )),*]
        }
    };
}

/// Something without which a test is reported as ignored.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// The reference server, named by `SILCD`.
    Silcd,
    /// The reference client, named by `SILC_CLIENT`, and tmux to run it in.
    SilcClient,
    /// Minutes of waiting, which `SLOW_TESTS` allows.
    Slow,
    /// Leave to mount a [`Disk`](super::Disk) in a namespace.
    Mounts,
    /// A program on the `PATH`.
    Program(&'static str),
}

impl Need {
    fn unmet(self) -> Option<String> {
        let unset = |name| {
            named_by(name)
                .is_none()
                .then(|| format!("{name} is not set"))
        };
        match self {
            Self::Silcd => unset("SILCD"),
            Self::SilcClient => unset("SILC_CLIENT").or_else(|| Self::Program("tmux").unmet()),
            Self::Slow => unset("SLOW_TESTS"),
            Self::Mounts => (!super::Disk::is_possible())
                .then(|| "`unshare --map-root-user --mount` does not work here".to_owned()),
            Self::Program(name) => {
                let path = env::var_os("PATH").unwrap_or_default();
                let found = env::split_paths(&path).any(|dir| dir.join(name).is_file());
                (!found).then(|| format!("{name} is not installed"))
            }
        }
    }
}

/// The program that an environment variable names.
pub(super) fn named_by(variable: &str) -> Option<PathBuf> {
    let path = env::var_os(variable).filter(|path| !path.is_empty())?;
    Some(path.into())
}

pub(crate) fn trial(path: &str, needs: &[Need], test: fn()) -> Trial {
    let name = path.split_once("::").map_or(path, |(_crate, name)| name);
    let unmet = needs.iter().find_map(|need| need.unmet());
    Trial::ignorable_test(name, move || {
        if let Some(reason) = unmet {
            return Ok(Completion::ignored_with(reason));
        }
        let transcript = Transcript::begin();
        match panic::catch_unwind(test) {
            Ok(()) => Ok(Completion::Completed),
            Err(_) => Err(transcript.report().into()),
        }
    })
}

pub(crate) fn run(topics: Vec<Vec<Trial>>) -> ExitCode {
    panic::set_hook(Box::new(|info| note("FAILED", info)));
    let mut arguments = Arguments::from_args();
    // The tests wait far more than they compute.
    let cores = thread::available_parallelism().map_or(1, usize::from);
    arguments.test_threads.get_or_insert(cores.max(4));
    libtest_mimic::run(&arguments, topics.into_iter().flatten().collect()).exit_code()
}
