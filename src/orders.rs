//! Takes an operator's order to the built-in server: in whichever daemon has it, or on its files.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Error, Result, bail};
use config::Setup;
use server::{Answer, Order, Server};
use tokio::time::{Instant, sleep};

use crate::control::{self, Reply, Request};
use crate::private_file;

/// Asks the first of these sockets that is there. It waits out a server that is starting or stopping.
pub(crate) async fn send(setup: &Setup, sockets: &[&str], order: Order) -> Result<Answer> {
    let (dir, deadline) = (&setup.data_dir, Instant::now() + control::BUSY_TIME);
    loop {
        for socket in sockets {
            if let Some(daemon) = control::connect(dir, socket).await? {
                return match Request::Order(order).send(daemon).await? {
                    Reply::Answer(answer) => Ok(answer),
                    Reply::Failed(error) => Err(error.into()),
                    _ => bail!("the daemon answered something else (is it another version?)"),
                };
            }
        }
        // Reading takes no lock, and makes no directory.
        let lock = match order {
            Order::Show => Some(None),
            _ => control::check_directory(dir)
                .and_then(|()| lock_server(dir))?
                .map(Some),
        };
        match lock {
            Some(_held) => {
                return Server::order_stopped(setup, order)
                    .await
                    .map_err(Error::msg);
            }
            None if Instant::now() < deadline => sleep(Duration::from_millis(50)).await,
            None => bail!(store::Error::InUse(dir.clone())),
        }
    }
}

/// The file keeps others off the server's files for as long as it is open. `None` if another has it.
pub(crate) fn lock_server(dir: &Path) -> Result<Option<File>> {
    let path = dir.join(control::SERVER_LOCK);
    private_file::create_dir(dir)?;
    let lock = disk::open(&path).with_context(|| format!("cannot use {}", path.display()))?;
    match lock.try_lock() {
        Ok(()) => Ok(Some(lock)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot lock {}", path.display())),
    }
}
