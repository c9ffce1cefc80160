//! Any call that a program can make on the library's client.

use silc::presence::Request;
use silc::{
    ChannelName, Client, Credential, JoinOptions, Message, MessageFlags, ModeChange, Negotiation,
    Offer, PrivateKey, WatchTarget,
};

use crate::Source;

const TEXTS: [&str; 8] = [
    "hi",
    "one\n\ntwo\r\n",
    "\x01VERSION\x01",
    "\x01PING 1\x01",
    "\x01TIME\x01",
    "\x01CLIENTINFO\x01",
    "\x01DCC SEND a 1 2\x01",
    "",
];

pub fn call(client: &mut Client, it: &mut Source) {
    let choice = it.below(64);
    let mut peers: Vec<_> = client.peers().map(|(id, _)| id).collect();
    peers.sort_by_key(|id| (*id == client.me(), client.peer(*id).nick().to_owned()));
    let peer = it.pick(&peers);
    let channel: ChannelName = it.pick(&["a", "a", "a", "b"]).parse().unwrap();
    let (key, index) = (client.peer(peer).fingerprint(), it.below(3));
    match choice {
        0..4 => _ = client.send_channel(&channel, message(it)),
        4..10 => _ = client.send_private(peer, message(it)),
        10 => client.set_negotiation(it.pick(&[
            Negotiation::Try,
            Negotiation::Require,
            Negotiation::Answer,
        ])),
        11 => client.demand_key(peer),
        12 => _ = client.challenge(peer),
        13 => _ = client.forget_negotiated_key(peer),
        14 => _ = client.share_secret(peer, b"secret", it.any(), it.any(), it.any()),
        15 => _ = key.map(|key| client.remove_private_key(key)),
        16 => {
            let kept = key
                .and_then(|key| client.private_key(key))
                .or(client.negotiated_key(peer));
            if let Some((key, bytes)) = key.zip(kept.map(PrivateKey::to_bytes)) {
                client.set_private_key(key, PrivateKey::from_bytes(&bytes).unwrap());
            }
        }
        17 => _ = client.add_channel_key(&channel, b"secret", it.any(), it.any()),
        18 => _ = client.remove_channel_key(&channel, index),
        19 => _ = client.choose_channel_key(&channel, index),
        20 => client.clear_channel_keys(&channel),
        21 => _ = client.send_key_agreement(peer, &offer(it)),
        22 => _ = client.send_file_offer(peer, &offer(it)),
        23 => client.rekey(),
        24 => client.hold_peer(peer, it.any()),
        25 => _ = client.refresh(&peers),
        26 => _ = client.whois_attributes(peer, &Request::ALL.encode()),
        27 => _ = client.whois_peer(peer),
        28 => _ = client.whois(&it.any::<String>()),
        29 => _ = client.whowas(&it.any::<String>()),
        30 => _ = client.identify(&it.any::<String>()),
        31 => _ = client.identify_server(&it.any::<String>()),
        32 | 33 => _ = client.set_nick(&it.any()),
        34 => _ = client.list(Some(&channel).filter(|_| index == 0)),
        35 | 36 => {
            let options = JoinOptions {
                founder: index == 1,
                authenticate: index == 2,
                passphrase: it.any(),
                cipher: it.any(),
                hmac: it.any(),
            };
            _ = client.join(&channel, options);
        }
        37 => _ = client.leave(&channel),
        38 => _ = client.users(&channel),
        39 => _ = client.topic(&channel),
        40 => _ = client.set_topic(&channel, &it.any::<String>()),
        41 => _ = client.invite(&channel, peer),
        42 => _ = client.invite_list(&channel, it.any()),
        43 => _ = client.ban_list(&channel, it.any()),
        44 => _ = client.kick(&channel, peer, it.any::<Option<String>>().as_deref()),
        45 => _ = client.channel_modes(&channel),
        46 | 47 => {
            let change = ModeChange {
                set: it.any(),
                unset: it.any(),
                limit: it.any(),
                passphrase: it.any(),
                cipher: it.any(),
                hmac: it.any(),
                add_keys: it.any(),
                remove_keys: it.any(),
            };
            _ = client.change_channel_modes(&channel, change);
        }
        48 => _ = client.change_member_modes(&channel, peer, it.any(), it.any()),
        49 => _ = client.change_user_modes(it.any(), it.any()),
        50 => _ = client.watch(target(it)),
        51 => _ = client.unwatch(target(it)),
        52 => _ = client.get_key(peer),
        53 => _ = client.get_server_key(it.any()),
        54 => {
            _ = [
                client.info(None),
                client.motd(None),
                client.stats(),
                client.ping(),
            ]
        }
        55 => _ = [client.service(None), client.user_modes()],
        56 => _ = client.oper("a", Credential::Passphrase(it.any())),
        57 => _ = client.silc_oper("a", Credential::PublicKey),
        58 => _ = client.kill(peer, it.any::<Option<String>>().as_deref()),
        59 => {
            _ = [
                client.connect_server("a", it.any()),
                client.close_server("a", it.any()),
            ]
        }
        60 => _ = client.shutdown_server(),
        61 => _ = client.detach(),
        62 => client.quit(it.any::<Option<String>>().as_deref()),
        _ => {
            let keys = (
                client.channel_keys(&channel),
                client.private_protection(peer),
            );
            let _ = format!(
                "{keys:?} {:?} {:?} {:?}",
                client.link_info(),
                client.lag(),
                client.channel(&channel)
            );
        }
    }
}

fn message(it: &mut Source) -> Message {
    let mut message = Message::text(it.pick(&TEXTS));
    match it.below(8) {
        0 => message.flags |= MessageFlags::SIGNED,
        1 => message.flags |= MessageFlags::from_bits_retain(1 << it.below(12)),
        2 => message.data = it.chunk().into(),
        3 => message = it.any(),
        _ => {}
    }
    message
}

fn offer(it: &mut Source) -> Offer {
    Offer {
        host: it.any(),
        port: it.any(),
        udp: it.any(),
    }
}

fn target(it: &mut Source) -> WatchTarget {
    match it.any() {
        true => WatchTarget::Key(it.any()),
        false => WatchTarget::Nick(it.any()),
    }
}
