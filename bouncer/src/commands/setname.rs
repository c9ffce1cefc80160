//! The `SETNAME` command, which sets the network's real name.

use irc::{Caps, Message};

use super::Invocation;
use crate::voice::fail;
use crate::{NetworkChange, Operation, OperationError};

pub(super) fn run(call: &mut Invocation, line: &Message) {
    let (ticket, bouncer, user) = (call.ticket, call.bouncer.clone(), call.user());
    let (cx, name) = (call.cx(), line.params.join(" "));
    let refusal = |code, text: &str| fail("SETNAME", code, &[], text);
    if name.trim().is_empty() {
        return (cx.devices).finish(ticket, refusal("INVALID_REALNAME", "Give a real name"));
    }
    if cx.saved.is_lobby() {
        let text = "This connection is on no network";
        return (cx.devices).finish(ticket, refusal("CANNOT_CHANGE_REALNAME", text));
    }
    let operation = Operation::ChangeNetwork {
        user,
        network: cx.saved.settings().name.clone(),
        change: NetworkChange {
            real_name: Some(name),
            ..NetworkChange::default()
        },
    };
    let change = async move { bouncer.execute(operation).await };
    cx.job(ticket, change, move |(), cx, result| match result {
        Ok(_) => {
            let line = Message::new("SETNAME").source(cx.gateway.source());
            let line = line.text(&cx.saved.settings().real_name);
            if cx.devices.caps(ticket).contains(Caps::SETNAME) {
                cx.devices.reply(ticket, line.clone());
            }
            cx.devices.broadcast(Caps::SETNAME, Some(ticket), line);
        }
        Err(error) => {
            let code = match error {
                OperationError::Invalid { .. } => "INVALID_REALNAME",
                _ => "CANNOT_CHANGE_REALNAME",
            };
            cx.devices.reply(ticket, refusal(code, &error.to_string()));
        }
    });
}
