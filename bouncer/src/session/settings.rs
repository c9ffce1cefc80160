//! Reads a session's settings from the store, at its start and whenever they change.

use std::sync::Arc;

use irc::Message;
use silc::Nickname;
use translate::{Gateway, Remembered, Settings};

use super::{Features, Handle, Registry, Session};
use crate::access::LocalAccess;
use crate::channel_memory::ChannelMemory;
use crate::cx::{Cx, MAX_MESSAGES, Progress};
use crate::ignores::Ignores;
use crate::keys::{Keys, pinned_nicks};
use crate::lifecycle::Leave;
use crate::notify::Notifier;
use crate::perform::Perform;
use crate::saved::Saved;
use crate::shared::Shared;
use crate::storage::SessionStore;
use crate::voice::{MAX_REAL_NAME, REAL_NAME_WAITS};

impl Session {
    /// `None` if the user or network is gone or disabled.
    pub(super) async fn load(
        registry: &Arc<Registry>,
        handle: &Handle,
        store: SessionStore,
    ) -> Result<Option<Box<Self>>, String> {
        let Some(loaded) = store.load().await.map_err(|error| error.to_string())? else {
            return Ok(None);
        };
        let mut saved = loaded.saved;
        let progress = Progress::load(&mut saved, &loaded.secrets, loaded.progress);
        let shared = &registry.shared;
        let name = |error| format!("{}: {error}", saved.subject());
        let mut gateway = gateway(shared, &saved, &loaded.channels).map_err(name)?;
        gateway.keep_pins(pinned_nicks(loaded.pins), saved.preferences());
        let mut keys = Keys::load(&loaded.secrets).map_err(name)?;
        let ignores = Ignores::load(&saved).map_err(name)?;
        let access = LocalAccess::load(&loaded.secrets).map_err(name)?;
        let perform = Perform::load(&loaded.secrets).map_err(name)?;
        let mut notifier = Notifier::load(&loaded.secrets, &saved).map_err(name)?;
        let mut cx = Cx::new(shared.clone(), gateway, (saved, store), handle.mailbox());
        cx.progress = progress;
        notifier.follow_password(&mut cx.saved);
        keys.allow_for_restore(&mut cx);
        Ok(Some(Box::new(Self {
            cx,
            features: Features {
                keys,
                ignores,
                perform,
                access,
                channel_memory: ChannelMemory::load(&loaded.secrets),
                notifier,
                ..Features::default()
            },
            lifecycle: Default::default(),
            networks: Default::default(),
            handle: handle.clone(),
            registry: registry.clone(),
            arrivals: Default::default(),
            reloads: Vec::new(),
            ending: None,
            passing: None,
        })))
    }

    pub(super) async fn reload(&mut self) {
        let mut other = match self.cx.store.load().await {
            Ok(Some(loaded)) => loaded.saved,
            Ok(None) => {
                return self.end("the user or network was removed or disabled", Leave::Quit);
            }
            Err(error) => {
                let text = format!("The changed settings cannot be read: {error}.");
                self.cx.shared.journal.warn(&self.cx.saved.subject(), &text);
                return self.cx.announce(&text);
            }
        };
        self.cx.saved.swap_settings(&mut other);
        let (old, new) = (&other, &self.cx.saved);
        let has_new_password = old.user.password_hash != new.user.password_hash;
        let mut certificates = old.user.certificates.iter();
        let lacks_certificate = certificates.any(|it| !new.user.certificates.contains(it));
        let has_new_key = old.key_pair().public() != new.key_pair().public();
        let has_new_proxy = old.proxy() != new.proxy();
        let (old, new) = (old.settings(), new.settings().clone());
        if has_new_password {
            self.close_devices("the password was changed");
            self.features.notifier.follow_password(&mut self.cx.saved);
        } else if lacks_certificate {
            self.close_devices("a client certificate was removed");
        }
        if new.nick != old.nick {
            let nick = Message::new("NICK").param(translate::nick_to_irc(&new.nick));
            let ticket = self.cx.own_ticket(|cx, result| {
                if let Err(reason) = result {
                    cx.news(format!("The network's new nick was not taken: {reason}"));
                }
            });
            // At once, past the queue, so that a login that starts below has the new nick.
            let (cx, caps) = (&mut self.cx, Default::default());
            cx.gateway
                .command(cx.upstream.client(), ticket, caps, &nick, cx.now);
        }
        if has_new_proxy && self.cx.saved.proxy().is_some() {
            let (features, reason) = (&mut self.features, "the network has a new proxy");
            features.transfers.end_direct(&mut self.cx, reason);
            features.keys.end_agreements(&mut self.cx, reason);
        }
        let has_new_real_name = new.real_name != old.real_name;
        // An attempt that has not reached the login yet can still take the new name.
        if has_new_key || has_new_proxy || (has_new_real_name && self.lifecycle.is_unanswered()) {
            self.steer(|step| step.start_over());
        }
        if (&new.servers, &new.passphrase) != (&old.servers, &old.passphrase) {
            let key = self.server_key();
            self.steer(|step| step.servers_changed(key));
        }
        if new.enabled && !old.enabled {
            self.steer(|step| step.connect());
        }
        if has_new_real_name && self.keeps_real_name() {
            self.cx.news(REAL_NAME_WAITS.to_owned());
        }
    }

    /// Whether the server has a registration of ours that is to go on, with its real name.
    pub(crate) fn keeps_real_name(&self) -> bool {
        self.lifecycle.stays() || self.cx.saved.resume().is_some()
    }
}

fn gateway(shared: &Shared, saved: &Saved, channels: &[store::Channel]) -> Result<Gateway, String> {
    let (network, limits) = (saved.settings(), &shared.config.limits);
    let nick = Nickname::new(&network.nick).map_err(|error| error.to_string())?;
    let mut settings = Settings::new(shared.config.irc_name.as_str(), &network.name, nick);
    settings.user.clone_from(&saved.user.name);
    settings.version = concat!("silcbnc-", env!("CARGO_PKG_VERSION")).to_owned();
    settings.started = shared.started;
    settings.charset = shared.charset();
    settings.max_channels = limits.channels_per_session;
    // The session counts commands. The gateway counts their steps, of which each may have several.
    settings.max_pending = limits.pending_commands.saturating_mul(4);
    if let Some(id) = saved.network() {
        settings.isupport = vec![
            format!("BOUNCER_NETID={}", id.0),
            format!("CHATHISTORY={MAX_MESSAGES}"),
            "MSGREFTYPES=msgid,timestamp".to_owned(),
        ];
    }
    settings.isupport.push(format!("NAMELEN={MAX_REAL_NAME}"));
    settings.tags = true;
    let joined = channels.iter().filter(|channel| channel.joined);
    let channels = joined.map(|it| (it.name.clone(), it.passphrase.as_deref().map(Into::into)));
    let (channels, preferences) = (channels.collect(), saved.preferences().clone());
    Ok(Gateway::new(
        settings,
        Remembered {
            channels,
            preferences,
        },
    ))
}
