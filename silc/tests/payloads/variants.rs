//! A random variant of each numbered enum, with every field random.

use silcbnc_silc::{Command, Notify, Reply};

use crate::values::{Source, Value};

macro_rules! variants {
    ($type:ty: $($variant:ident($($field:ident)*))*) => {
        impl Value for $type {
            fn make(source: &mut Source) -> Self {
                let makers: &[fn(&mut Source) -> Self] =
                    &[$(|_source| Self::$variant { $($field: _source.any()),* }),*];
                makers[source.below(makers.len())](source)
            }
        }
    };
}

variants! { Command:
    Whois(nickname count attributes clients)
    Whowas(nickname count)
    Identify(nickname server channel count ids)
    Nick(nickname)
    List(channel)
    Topic(channel topic)
    Invite(channel client change)
    Quit(message)
    Kill(client comment auth)
    Info(name server)
    Stats(server)
    Ping(server)
    Oper(name auth)
    Join(name client passphrase cipher hmac founder_auth channel_auth)
    Motd(server)
    UserMode(client modes)
    ChannelMode(channel modes limit passphrase cipher hmac founder_auth founder_key key_changes)
    MemberMode(channel modes client founder_auth)
    Kick(channel client comment)
    Ban(channel change)
    Detach()
    Watch(client add remove key_changes)
    SilcOper(name auth)
    Leave(channel)
    Users(channel name)
    GetKey(id)
    Service(name auth)
    Connect(host port)
    Close(host port)
    Shutdown()
}

variants! { Reply:
    Attributes(attributes)
    Whois(client nickname user_host real_name channels modes idle fingerprint attributes)
    Whowas(client nickname user_host real_name)
    Identify(id name info)
    Nick(client nickname)
    List(channel name topic users)
    Topic(channel topic)
    Invite(channel list)
    Kill(client)
    Info(server name info)
    Stats(server stats)
    Ping()
    Oper()
    Join(name channel client modes created key bans invites topic hmac members founder_key
        channel_keys limit)
    Motd(server motd)
    UserMode(modes)
    ChannelMode(channel modes founder_key channel_keys limit)
    MemberMode(modes channel client)
    Kick(channel client)
    Ban(channel list)
    Detach()
    Watch()
    SilcOper()
    Leave(channel)
    Users(channel members)
    GetKey(id key)
    Service(services name)
    Connect()
    Close()
    Shutdown()
}

variants! { Notify:
    Text(text)
    Invite(channel name by change)
    Join(client channel)
    Leave(client)
    Signoff(client message)
    TopicSet(by topic)
    NickChange(old new nickname)
    ChannelMode(by modes cipher hmac passphrase founder_key key_changes limit)
    MemberMode(by modes client founder_key)
    Motd(text)
    ChannelChange(old new)
    ServerSignoff(server clients)
    Kicked(client comment by)
    Killed(client comment by)
    UserMode(client modes)
    Ban(channel change)
    Error(status id)
    Watch(client nickname modes event key)
}
