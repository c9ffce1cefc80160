//! Makes networks of the servers, chatnets and channels of `silc.conf`.

use bouncer::ImportedNetwork;
use config::pasted::Address;

use super::conf::Node;

const SILC_PORT: u16 = 706;

/// What is not taken goes into `left`, as a sentence that holds no secret.
pub(super) fn read(conf: &Node, left: &mut Vec<String>) -> Vec<ImportedNetwork> {
    let mut networks = Vec::<ImportedNetwork>::new();
    let mut servers: Vec<_> = conf.within("servers").map(|it| &it.1).collect();
    servers.sort_by_key(|server| !server.is_on("autoconnect"));
    for server in servers {
        let host = server.text("address").unwrap_or_default();
        let name = server.text("chatnet").unwrap_or(host);
        let address = match address(conf, server) {
            Ok(address) => address,
            Err(why) => {
                left.push(format!("Left the server {host:?}: {why}."));
                continue;
            }
        };
        // A network gives its one passphrase to each of its servers.
        let passphrase = server.text("password").map(Into::into);
        let is_its = |it: &ImportedNetwork| {
            it.name.eq_ignore_ascii_case(name) && it.passphrase == passphrase
        };
        let index = networks.iter().position(is_its).unwrap_or_else(|| {
            let is_second = networks.iter().any(|it| it.name.eq_ignore_ascii_case(name));
            let network = networks.push_mut(named(conf, name));
            network.enabled = server.is_on("autoconnect") && !is_second;
            network.passphrase = passphrase.clone();
            networks.len() - 1
        });
        networks[index].servers.push((address.to_string(), None));
    }
    for (_, channel) in conf.within("channels") {
        add_channel(&mut networks, channel, left);
    }
    note_the_rest(conf, left);
    networks
}

/// A network with no server yet, and the nick and real name that the client would use there.
pub(super) fn named(conf: &Node, name: &str) -> ImportedNetwork {
    let value = |own, general| {
        let own = chatnet(conf, name).and_then(|it| it.text(own));
        own.or_else(|| setting(conf, general)).map(str::to_owned)
    };
    let mut network = ImportedNetwork::default();
    network.name = name.to_owned();
    network.nick = value("nick", "nick");
    network.real_name = value("realname", "real_name");
    network
}

pub(super) fn uses_proxy(conf: &Node) -> bool {
    conf.within("settings").any(|it| it.1.is_on("use_proxy"))
}

fn address(conf: &Node, server: &Node) -> Result<Address, &'static str> {
    let kind = server
        .text("chatnet")
        .and_then(|it| chatnet(conf, it)?.text("type"));
    if kind.is_some_and(|kind| !kind.eq_ignore_ascii_case("silc")) {
        return Err("its chatnet is not SILC");
    }
    let mut address = Address::parse(server.text("address").unwrap_or_default(), &["silc"])?;
    let port = server.text("port").map(str::parse).transpose();
    let port = port.or(Err("the port must be from 1 to 65535"))?;
    address.port = port
        .filter(|it| *it != 0)
        .or(address.port)
        .or(Some(SILC_PORT));
    Ok(address)
}

fn add_channel(networks: &mut [ImportedNetwork], channel: &Node, left: &mut Vec<String>) {
    let (name, chatnet) = (
        channel.text("name").unwrap_or_default(),
        channel.text("chatnet"),
    );
    let is_its =
        |it: &&mut ImportedNetwork| chatnet.is_none_or(|net| net.eq_ignore_ascii_case(&it.name));
    let networks: Vec<_> = networks.iter_mut().filter(is_its).collect();
    if networks.is_empty() {
        return left.push(format!(
            "Left the channel {name:?}: its chatnet has no server."
        ));
    }
    if !channel.is_on("autojoin") {
        return left.push(format!("Left the channel {name:?}: it has no autojoin."));
    }
    // The client puts this after `/join NAME`, so it may hold that command's options too.
    let mut words = channel
        .text("password")
        .unwrap_or_default()
        .split_whitespace()
        .peekable();
    let passphrase = words.next_if(|word| !word.starts_with('-'));
    if words.next().is_some() {
        left.push(format!("Left the join options of the channel {name:?}."));
    }
    for network in networks {
        network
            .channels
            .push((name.to_owned(), passphrase.map(Into::into)));
    }
}

fn note_the_rest(conf: &Node, left: &mut Vec<String>) {
    for (name, node) in conf.within("chatnets").chain(conf.within("channels")) {
        if node.text("autosendcmd").is_some() {
            let name = node.text("name").unwrap_or(name);
            left.push(format!(
                "Left the autosendcmd of {name:?}. See: /msg *silc help perform"
            ));
        }
    }
    if conf.within("ignores").next().is_some() {
        left.push("Left the ignores. See: /msg *silc help ignore".to_owned());
    }
    let is_told = |name: &str| ["servers", "chatnets", "channels", "ignores"].contains(&name);
    let names = conf.items().iter().map(|it| it.0.to_lowercase());
    let names = Vec::from_iter(names.filter(|name| !is_told(name))).join(", ");
    if !names.is_empty() {
        left.push(format!("Left the rest of silc.conf: {names}."));
    }
}

fn chatnet<'a>(conf: &'a Node, name: &str) -> Option<&'a Node> {
    let found = conf
        .within("chatnets")
        .find(|it| it.0.eq_ignore_ascii_case(name));
    found.map(|it| &it.1)
}

fn setting<'a>(conf: &'a Node, name: &'static str) -> Option<&'a str> {
    conf.within("settings").find_map(|it| it.1.text(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn servers_are_grouped_by_chatnet_and_passphrase() {
        let conf = r##"
            servers = (
              { address = "::1"; chatnet = Net; },
              { address = "b"; chatnet = net; port = "7"; autoconnect = yes; },
              { address = "c"; chatnet = Net; password = "hunter2"; autoconnect = yes; },
              { address = "d"; chatnet = Other; },
              { address = "e"; port = 70000; }
            );
            chatnets = { Net = { nick = "ann"; autosendcmd = "hunter2"; }; Other = { type = IRC; }; };
            channels = (
              { name = "#a"; chatnet = NET; autojoin = Yes; password = "hunter2 -founder"; },
              { name = "b"; chatnet = Net; }
            );
            settings = { core = { nick = "anna"; real_name = "Ann A"; }; };"##;
        let mut left = Vec::new();
        let [open, locked] = &read(&Node::parse(conf).unwrap(), &mut left)[..] else {
            panic!("not two networks");
        };
        assert_eq!(
            open.servers,
            [("b:7".into(), None), ("[::1]:706".into(), None)]
        );
        assert_eq!(
            (&open.passphrase, &locked.passphrase),
            (&None, &Some("hunter2".into()))
        );
        assert!(open.enabled && !locked.enabled);
        assert_eq!(
            (open.nick.as_deref(), open.real_name.as_deref()),
            (Some("ann"), Some("Ann A"))
        );
        assert_eq!(open.channels, [("#a".into(), Some("hunter2".into()))]);
        let left = left.concat();
        for cause in [
            "not SILC",
            "65535",
            "no autojoin",
            "options",
            "autosendcmd",
            "settings",
        ] {
            assert!(left.contains(cause) && !left.contains("hunter2"), "{left}");
        }
    }
}
