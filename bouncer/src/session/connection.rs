//! Carries out what the [lifecycle](crate::lifecycle) decides, and publishes how things stand.

use silc::{ClientConfig, CloseReason, Fingerprint, ResumeRecord};
use store::Server;

use super::Session;
use crate::cx::Cx;
use crate::dial::{Destination, DialError};
use crate::lifecycle::{Action, Leave, Step, ghost};
use crate::proxy::is_onion;
use crate::shared::BUILT_IN;
use crate::upstream::Progress;
use crate::{LinkStatus, SessionStatus};

impl Session {
    /// Gives the lifecycle an event.
    pub(crate) fn steer<T>(&mut self, event: impl FnOnce(&mut Step) -> T) -> T {
        let mut step = self
            .lifecycle
            .step(&mut self.cx.saved, self.cx.now, rand::random());
        if let Some(client) = self.cx.upstream.view() {
            step.server_is(client.server_kind());
        }
        let result = event(&mut step);
        step.actions.into_iter().for_each(|action| self.act(action));
        self.publish_status();
        result
    }

    fn act(&mut self, action: Action) {
        let cx = &mut self.cx;
        match action {
            Action::Dial(server) if needs_tor(&server) && cx.saved.proxy().is_none() => {
                self.steer(|step| step.failed("an onion address needs a proxy, such as Tor's"))
            }
            Action::Dial(server) => match client_config(cx, server) {
                Ok((address, config)) => {
                    let proxy = cx.saved.proxy().cloned();
                    cx.upstream
                        .dial(cx.shared.clone(), Destination { address, proxy }, config)
                }
                Err(reason) => self.steer(|step| step.block(reason.to_owned())),
            },
            Action::HangUp => cx.upstream.close(),
            Action::Leave(how) => leave(cx, how),
            Action::Log(severity, text) => {
                cx.shared.journal.add(severity, &cx.saved.subject(), &text)
            }
            Action::News(text) => cx.news(text),
            Action::ChannelNews(text) => {
                for channel in Vec::from_iter(cx.gateway.channels().map(str::to_owned)) {
                    cx.news_in(&channel, text.clone());
                }
            }
            Action::Announce(text) => cx.announce(&text),
        }
    }

    pub(super) fn progress(&mut self, progress: Progress) {
        match progress {
            Progress::Dialed(Ok(secured)) => {
                self.cx.upstream.adopt(secured, Vec::new());
                self.features.keys.install(&mut self.cx);
                let key = self.server_key();
                self.steer(|step| key.map(|key| step.secured(key)));
            }
            Progress::Dialed(Err(DialError::Closed(why))) => self.steer(|step| step.closed(why)),
            Progress::Dialed(Err(error)) => self.steer(|step| step.failed(&error.to_string())),
            Progress::Read(0) | Progress::Unblocked => {}
            Progress::Read(count) => {
                self.cx.shared.counters.bytes_in.add(count);
                if self.lifecycle.heard(&mut self.cx.saved, self.cx.now) {
                    self.publish_status();
                }
            }
        }
    }

    pub(super) fn logged_in(&mut self, resumed: bool) {
        // What a held session had not got through has been sent again, if it has resumed.
        match resumed {
            true => self.features.unconfirmed.confirm(u64::MAX),
            false => self.features.unconfirmed.report(&mut self.cx),
        }
        self.cx.progress.drop_record();
        self.steer(|step| step.ready(resumed));
        if std::mem::take(&mut self.cx.progress.is_rewound) && resumed {
            self.steer(|step| step.report_rewind());
        }
        self.note_own_id();
    }

    pub(super) fn note_own_id(&mut self) {
        let id = self
            .cx
            .upstream
            .view()
            .and_then(|it| it.peer(it.me()).client_id());
        self.steer(|step| step.known_as(id));
    }

    pub(super) fn link_closed(&mut self, reason: CloseReason) {
        let (cx, unconfirmed) = (&mut self.cx, &mut self.features.unconfirmed);
        // The server closes after a QUIT, and has then had all before it.
        let has_quit = reason == CloseReason::Quit && cx.upstream.has_ended();
        let client = cx
            .upstream
            .view()
            .filter(|_| self.lifecycle.online().is_some());
        if let Some((sent, confirmed)) = client.map(|it| it.confirmations()) {
            unconfirmed.confirm(if has_quit { sent } else { confirmed });
        }
        self.features.attachments.lose_link(cx.saved.is_held());
        cx.keep_progress();
        if has_quit
            || matches!(
                reason,
                CloseReason::Killed { .. } | CloseReason::ResumeUndone
            )
        {
            self.steer(|step| step.known_as(None));
        }
        self.steer(|step| step.closed(reason));
        if !self.cx.saved.is_held() || self.ending.is_some() {
            self.features.unconfirmed.report(&mut self.cx);
        }
    }

    /// The key that the server has proved on the present connection.
    pub(super) fn server_key(&self) -> Option<Fingerprint> {
        let link = self.cx.upstream.view()?.link_info()?;
        Some(link.server_key.fingerprint())
    }

    pub(crate) fn status(&self) -> SessionStatus {
        SessionStatus {
            link: self.link_status(),
            devices: self.cx.devices.all().iter().map(|it| it.status()).collect(),
            ..self.lifecycle.status(&self.cx.saved, self.cx.now)
        }
    }

    pub(super) fn publish_status(&self) {
        let status = self.status();
        let summary = (status.state, status.last_error.clone());
        let before = self.handle.publish(status);
        if (before.state, before.last_error) != summary {
            self.registry.networks_changed(self.cx.saved.user.id);
        }
    }

    fn link_status(&self) -> Option<LinkStatus> {
        let client = self.cx.upstream.view()?;
        let (online, info) = (self.lifecycle.online()?, client.link_info()?);
        Some(LinkStatus {
            server: online.server.address.clone(),
            fingerprint: info.server_key.fingerprint().to_string(),
            cipher: info.cipher.to_string(),
            hmac: info.hmac.to_string(),
            group: info.group.to_string(),
            resumed: online.resumed,
            lag_ms: client.lag().map(|lag| lag.as_millis() as u64),
            rekeys: info.rekeys,
            channels: client.channels().count(),
        })
    }
}

fn leave(cx: &mut Cx, how: Leave) {
    match (cx.upstream.client(), how) {
        (None, _) => {}
        (Some(client), Leave::Quit) => client.quit(None),
        (Some(client), Leave::Detach) => {
            let request = client.detach();
            cx.on_reply(request, |(), cx, result| {
                if result.is_err() {
                    leave(cx, Leave::Quit);
                }
            });
        }
    }
}

fn needs_tor(server: &Server) -> bool {
    server
        .address
        .rsplit_once(':')
        .is_some_and(|(host, _)| is_onion(host))
}

/// The address to dial for a server, and how to log in there.
pub(super) fn client_config(
    cx: &Cx,
    server: Server,
) -> Result<(String, ClientConfig), &'static str> {
    let (settings, process) = (cx.saved.settings(), &cx.shared.config);
    let mut config = ClientConfig::new(
        cx.saved.login_pair().clone(),
        cx.gateway.silc_nick().clone(),
    );
    config.user.clone_from(&cx.saved.user.name);
    if !settings.real_name.is_empty() {
        config.real_name.clone_from(&settings.real_name);
    }
    config.answer_attributes = false;
    (config.offload, config.hold, config.confirm) = (true, true, true);
    config.ghost = ghost(&cx.saved, cx.now.unix_ms, process.limits.server_silence);
    config.allow_weak = process.crypto.allow_weak;
    config.rekey_interval = process.crypto.rekey_interval;
    config.ping_interval = process.limits.server_silence;
    config.link_timeout = process.limits.server_silence;
    // With a record that cannot be read, the login is a fresh one.
    let held = cx.progress.record().filter(|_| cx.saved.is_held());
    config.resume = held.or_else(|| ResumeRecord::from_bytes(cx.saved.resume()?).ok());
    if server.address == BUILT_IN {
        if cx.saved.proxy().is_some() {
            return Err("The built-in server is not reached through a proxy.");
        }
        let built_in = cx.shared.built_in.as_ref();
        let built_in = built_in.ok_or("The built-in server is not running (server.enabled).")?;
        config.server_key = Some(built_in.fingerprint);
        config.passphrase.clone_from(&built_in.passphrase);
        return Ok((cx.shared.dialer.built_in(built_in.address), config));
    }
    let pinned = server.fingerprint.as_deref().map(str::parse).transpose();
    config.server_key = pinned.or(Err("The server's pinned fingerprint cannot be read."))?;
    config.passphrase = settings.passphrase.as_deref().map(Into::into);
    Ok((server.address, config))
}
