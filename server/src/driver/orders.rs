//! What an operator asks of the server, whether it runs or not.

use std::time::{Duration, SystemTime};

use config::{Access, Setup};
use serde::{Deserialize, Serialize};

use super::Server;
use super::storage::Storage;
use crate::network::{Overview, Roster};

/// Names, fingerprints and ranges are taken as people type them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Order {
    /// Gives the [`Overview`].
    Show,
    /// Lets a key in, and reserves a name for it.
    AddMember { name: String, key: String },
    /// Removes one key, or a name with all its keys.
    RemoveMember { member: String },
    /// Keeps a key, an address or a range off the server, and ends its sessions.
    Ban {
        target: String,
        time: Option<Duration>,
    },
    /// Lifts a ban.
    Unban { target: String },
    /// Makes someone who is on the server the founder of a channel.
    Appoint { channel: String, nick: String },
    /// Tells who the bouncer's users are, so that a server for members can keep their names.
    SetUsers(Vec<String>),
}

/// What an [`Order`] gives.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Answer {
    /// A sentence that says what was done.
    Done(String),
    /// For [`Order::Show`].
    Overview(Box<Overview>),
}

impl Server {
    /// Carries out an order. It is on disk and in effect when this returns. The error is for the
    /// operator, and nothing has changed then.
    pub async fn order(&self, order: Order) -> Result<Answer, String> {
        // In a task of its own, so that a caller who hangs up cannot leave it half done.
        let server = self.clone();
        let answer = tokio::spawn(async move { server.carry_out(order).await }).await;
        answer.map_err(|error| error.to_string())?
    }

    /// The same on the files of a server that is not running. The caller sees to it that none starts.
    pub async fn order_stopped(setup: &Setup, order: Order) -> Result<Answer, String> {
        let storage = Storage::new(setup);
        let mut roster = storage.read_roster().map_err(|it| it.to_string())?;
        roster.drop_expired(now());
        if order == Order::Show {
            return Ok(Answer::Overview(
                Overview::of_stopped(roster, setup.server_access == Access::Members).into(),
            ));
        }
        change(&mut roster, order, &storage).await
    }

    async fn carry_out(&self, order: Order) -> Result<Answer, String> {
        const STOPPING: &str = "the server is stopping";
        match order {
            Order::Show => Ok(Answer::Overview(self.hub.overview().into())),
            Order::Appoint { channel, nick } => {
                let said = self.hub.change(|it| it.appoint(&channel, &nick)).await;
                said.ok_or(STOPPING)?.map(Answer::Done)
            }
            order => {
                let storage = self.storage.lock().await;
                let mut roster = self.hub.change(|it| it.roster()).await.ok_or(STOPPING)?;
                let answer = change(&mut roster, order, &storage).await?;
                self.hub.change(|it| it.set_roster(roster)).await;
                Ok(answer)
            }
        }
    }
}

/// A warning for a server that lets anyone in from beyond this machine.
pub fn exposure(setup: &Setup) -> Option<String> {
    let is_open = setup.server_access == Access::Open
        && setup.server.passphrase.is_none()
        && setup.client_keys.is_empty();
    let address = setup
        .server
        .listen
        .iter()
        .find(|it| is_open && !it.ip().to_canonical().is_loopback())?;
    Some(format!(
        "Anyone who reaches {address} can join the built-in SILC server. To keep it private, set \
         server.access = \"members\" or server.passphrase."
    ))
}

async fn change(roster: &mut Roster, order: Order, storage: &Storage) -> Result<Answer, String> {
    let before = roster.clone();
    let said = match order {
        Order::AddMember { name, key } => roster.add_member(&name, &key)?,
        Order::RemoveMember { member } => roster.remove_member(&member)?,
        Order::Ban { target, time } => roster.ban(&target, time, now())?,
        Order::Unban { target } => roster.unban(&target)?,
        Order::SetUsers(users) => {
            roster.users = users;
            String::new()
        }
        Order::Show | Order::Appoint { .. } => return Err("the server is not running".into()),
    };
    if *roster != before {
        storage
            .save_roster(roster.clone())
            .await
            .map_err(|it| it.to_string())?;
    }
    if !said.is_empty() {
        tracing::info!("{said}");
    }
    Ok(Answer::Done(said))
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |it| it.as_millis() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_open_server_beyond_loopback_is_warned_of() {
        let mut open = Setup::default();
        assert_eq!(exposure(&open), None);
        open.config.server.listen.push("[::]:706".parse().unwrap());
        assert!(exposure(&open).unwrap().contains("[::]:706"));
        let mut closed = [open.clone(), open.clone(), open];
        closed[0].server_access = Access::Members;
        closed[1].config.server.passphrase = Some("word".into());
        closed[2].client_keys.push([0; 20]);
        assert_eq!(closed.each_ref().map(exposure), [None, None, None]);
    }
}
