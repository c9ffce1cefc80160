//! Shell completions and the man page, both made from the command line's definition.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, italic, roman};

use crate::cli::Cli;

const SECTIONS: &[(&str, &[(&str, &str)])] = &[
    (
        "ENVIRONMENT",
        &[
            (
                "SILCBNC_CONFIG",
                "The configuration file, as with --config.",
            ),
            (
                "SILCBNC_<SECTION>_<KEY>",
                "Overrides a key of the file: SILCBNC_IRC_LISTEN sets listen under [irc]. Commas separate a list.",
            ),
        ],
    ),
    (
        "FILES",
        &[
            (
                "~/.config/silcbnc/silcbnc.toml, /etc/silcbnc/silcbnc.toml",
                "The configuration, which is optional. silcbnc example-config shows every key.",
            ),
            (
                "~/.local/share/silcbnc",
                "The data directory: the database, the master key, the self-signed certificate and the control socket.",
            ),
        ],
    ),
    (
        "SIGNALS",
        &[
            (
                "SIGTERM, SIGINT",
                "Detach every session, so that the next start resumes it, and exit.",
            ),
            (
                "SIGHUP",
                "Read the configuration and the TLS certificate again, as silcbnc reload does.",
            ),
        ],
    ),
    (
        "EXAMPLES",
        &[
            (
                "silcbnc",
                "Start. The first time, this prints a password and how to connect.",
            ),
            ("silcbnc user add ann", "Add an account."),
            (
                "silcbnc network add ann work silc.example.org",
                "Give it a network, to which an IRC client logs in as ann/work.",
            ),
        ],
    ),
    (
        "EXIT STATUS",
        &[
            ("0", "Success."),
            ("1", "Failure, with the cause on standard error."),
            ("2", "A mistake on the command line."),
        ],
    ),
];

pub(crate) fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "silcbnc", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// One page for all commands, where clap_mangen alone would write thirty.
pub(crate) fn page() -> io::Result<String> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let (man, mut out) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut out)?;
    man.render_name_section(&mut out)?;
    let mut synopsis = Roff::new();
    synopsis.control("SH", ["SYNOPSIS"]).text([
        bold("silcbnc"),
        roman(" [--config FILE] [--data-dir DIR] [COMMAND]"),
    ]);
    out.write_all(synopsis.render().as_bytes())?;
    man.render_description_section(&mut out)?;
    man.render_options_section(&mut out)?;
    let mut roff = Roff::new();
    roff.control("SH", ["COMMANDS"]);
    describe(&mut roff, &mut command);
    for (title, entries) in SECTIONS {
        roff.control("SH", [*title]);
        for (term, text) in *entries {
            roff.control("TP", [])
                .text([bold(*term)])
                .text([roman(*text)]);
        }
    }
    out.write_all(roff.render().as_bytes())?;
    Ok(String::from_utf8_lossy(&out).into_owned())
}

fn describe(roff: &mut Roff, parent: &mut Command) {
    for command in parent.get_subcommands_mut() {
        if command.has_subcommands() {
            describe(roff, command);
            continue;
        }
        let usage = command.render_usage().to_string().replace("Usage: ", "");
        let about = command.get_long_about().or(command.get_about());
        roff.control("TP", [])
            .text([bold(usage.replace(" [OPTIONS]", ""))]);
        roff.text([roman(about.map(ToString::to_string).unwrap_or_default())])
            .control("RS", []);
        for argument in command.get_arguments() {
            if let Some(help) = argument.get_help()
                && !argument.is_global_set()
                && argument.get_id() != "help"
            {
                roff.control("TP", []).text([italic(argument.to_string())]);
                roff.text([roman(help.to_string())]);
            }
        }
        roff.control("RE", []);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn packaged_page_is_current() {
        let packaged = include_str!("../packaging/silcbnc.1");
        assert!(
            packaged.trim_end() == super::page().unwrap().trim_end(),
            "run: cargo run -- man > packaging/silcbnc.1"
        );
    }
}
