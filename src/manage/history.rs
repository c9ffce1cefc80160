//! `silcbnc history`.

use anyhow::Result;
use bouncer::{Export, Operation};
use config::Config;

use super::output::Output;
use crate::cli::History;

pub(super) async fn run(command: History, config: &Config) -> Result<()> {
    let History::Export {
        network,
        file,
        json,
        conversation,
    } = command;
    let mut export = Export::default();
    (export.json, export.conversation) = (json, conversation);
    let operation = |path| Operation::Export {
        user: network.user,
        network: network.name,
        export,
        path,
    };
    Output(&file).fill(config, operation).await
}
