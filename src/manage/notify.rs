//! `silcbnc user notify`.

use anyhow::{Result, bail};
use bouncer::{Operation, Outcome};
use config::Config;

use super::{UNEXPECTED, change, execute, password, show_user};
use crate::cli::{Notify, UserNetwork};
use crate::console;

pub(super) async fn run(command: Notify, config: &Config) -> Result<()> {
    let operation = match command {
        Notify::List { user } => return list(config, user).await,
        Notify::Url { user, network } => Operation::SetWebhook {
            user,
            network,
            url: password::from_stdin("Webhook URL, or off: ")?,
        },
        Notify::Remove { network, number } => Operation::RemoveDestination {
            user: network.user,
            network: network.name,
            id: number,
        },
        Notify::Test(UserNetwork { user, name }) => Operation::TestNotifications {
            user,
            network: name,
        },
        Notify::Highlight {
            user,
            word,
            network,
            remove,
        } => Operation::SetHighlight {
            user,
            network,
            word,
            highlight: !remove,
        },
    };
    change(config, operation).await
}

async fn list(config: &Config, user: String) -> Result<()> {
    let (user, mut rows) = (show_user(config, user).await?, Vec::new());
    for network in user.networks {
        let show = Operation::ShowNotifications {
            user: user.name.clone(),
            network: network.name.clone(),
        };
        let Outcome::Notifications {
            destinations,
            highlights,
            ..
        } = execute(config, show).await?
        else {
            bail!(UNEXPECTED);
        };
        let places = destinations
            .iter()
            .map(|(id, text)| (id.to_string(), format!("to {text}")));
        let words = highlights
            .iter()
            .map(|word| (String::new(), format!("for the word {word}")));
        rows.extend(
            places
                .chain(words)
                .map(|(id, text)| [network.name.clone(), id, text]),
        );
    }
    console::print(console::table(
        ["NETWORK", "NUMBER", "NOTIFIES"],
        rows.into_iter(),
    ))
}
