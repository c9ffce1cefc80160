//! Every service command. The rows drive both parsing and `help`.

use translate::Service;

use super::{
    Command, access, account, files, habits, help, history, identity, keys, network, notify,
    presence, protocol,
};
use crate::Control;

/// A row is: name, arguments, what it does, and its function. `scoped` needs a network.
macro_rules! commands {
    ($($scope:ident $name:literal $arguments:literal $about:literal => $run:expr;)*) => {
        &[$(Command {
            name: $name,
            arguments: $arguments,
            about: $about,
            scoped: commands!(@scoped $scope),
            run: $run,
        }),*]
    };
    (@scoped scoped) => { true };
    (@scoped anywhere) => { false };
}

pub(super) const COMMANDS: &[Command] = commands! {
    anywhere "help" "[COMMAND]" "list the commands" => help;
    scoped "status" "" "show this session's connection and devices" => network::status;
    anywhere "connect" "[NETWORK]" "go on the network, resuming a detached session" => |call, words| network::control(call, words, Control::Connect);
    anywhere "reconnect" "[NETWORK]" "quit and log in afresh" => |call, words| network::control(call, words, Control::Reconnect);
    anywhere "detach" "[NETWORK]" "go off the network and keep your place on its channels" => |call, words| network::control(call, words, Control::Detach);
    anywhere "disconnect" "[NETWORK]" "quit the network and stay off it" => |call, words| network::control(call, words, Control::Disconnect);
    scoped "accept" "[FINGERPRINT]" "trust the changed key that the server showed" => network::accept;

    anywhere "network list" "" "list your networks" => network::list;
    anywhere "network add" "NAME HOST[:PORT][,...] [SETTING VALUE]..." "add a network" => network::add;
    anywhere "network set" "NAME SETTING VALUE..." "change name, servers, nick, realname, passphrase, fingerprint or proxy" => network::set;
    anywhere "network remove" "NAME" "remove a network with its scrollback and keys" => network::remove;

    anywhere "password" "OLD NEW" "change your password, which closes all your devices" => account::password;
    anywhere "certificate list" "" "list the TLS client certificates that log you in" => account::certificates;
    anywhere "certificate add" "[SHA256]" "add a certificate, by default this connection's" => account::add_certificate;
    anywhere "certificate remove" "SHA256" "remove a certificate" => account::remove_certificate;
    scoped "autoaway" "[TEXT|off]" "be away with this text while no device is attached" => account::auto_away;
    scoped "ignore add" "NICK|MASK|FINGERPRINT" "hear nothing from someone, by their key if it is known" => habits::ignore;
    scoped "ignore remove" "NICK|MASK|FINGERPRINT" "hear them again" => habits::unignore;
    scoped "ignore list" "" "list whom you ignore" => habits::ignored;
    scoped "perform add" "LINE" "run an IRC line after each fresh login; $nick is your nick" => habits::perform;
    scoped "perform remove" "NUMBER" "remove such a line" => habits::unperform;
    scoped "perform list" "" "list those lines" => habits::performed;
    scoped "highlight add" "WORD" "be notified of a word or phrase on channels, as of your nick" => notify::highlight;
    scoped "highlight remove" "WORD" "remove such a word" => notify::unhighlight;
    scoped "highlight list" "" "list those words" => notify::highlighted;
    scoped "notify url" "URL|off" "post notifications to a webhook, such as a topic of ntfy" => notify::url;
    scoped "notify test" "" "send a notification to the webhook and each subscribed device" => notify::test;
    scoped "notify list" "" "list where notifications go" => notify::list;
    scoped "notify remove" "NUMBER" "stop sending to one of those" => notify::remove;
    scoped "device list" "" "list the devices that are replayed what they miss" => account::devices;
    scoped "device forget" "NAME" "treat a device as new" => account::forget_device;

    scoped "channel" "[#CHANNEL hide|show|history on|history off]" "list your channels, hide one without leaving it, or keep it out of the scrollback" => history::channel;
    scoped "history" "[#CHANNEL|NICK] [COUNT]" "show the last lines of the scrollback" => history::show;
    anywhere "history on" "" "keep your scrollback, on every network" => |call, words| history::switch(call, words, true);
    anywhere "history off" "" "keep no more scrollback, on any network" => |call, words| history::switch(call, words, false);
    scoped "history delete" "#CHANNEL|NICK|*" "delete the scrollback of a conversation, or of this network" => history::delete;
    scoped "search" "[in:#CHANNEL] [from:NICK] [after:DATE] [before:DATE] [WORDS]" "search the scrollback" => history::search;
    scoped "export" "[#CHANNEL|NICK] [-json]" "get a link to the scrollback as a file" => files::export;

    anywhere "file list" "" "list offers, transfers and your stored files, and tell how to upload" => files::list;
    scoped "file accept" "[NUMBER|NICK] [-dcc] [-direct]" "fetch an offered file, and get it as a link or also by DCC" => files::accept;
    scoped "file send" "FILE NICK [-no-listener] [-direct]" "offer a stored file, given by its name or link" => files::send;
    scoped "file post" "FILE #CHANNEL|NICK" "send a stored file as a MIME message" => files::post;
    anywhere "file dcc" "FILE" "have a stored file sent to this device by DCC" => files::dcc;
    anywhere "file close" "NUMBER|NICK" "decline an offer, or cancel a transfer" => files::close;
    anywhere "file delete" "FILE|*" "delete a stored file, or all of them" => files::delete;
    scoped "presence" "[NICK]" "show what someone publishes about themselves, or what you do" => presence::show;
    scoped "presence set" "FIELD VALUE" "publish a status, mood, time zone or part of a vCard" => presence::set;
    scoped "presence unset" "FIELD|*" "stop publishing it" => presence::unset;

    anywhere "key show" "" "show your key's fingerprint and babbleprint" => identity::show;
    anywhere "key export" "PASSPHRASE" "show your key pair as the SILC client's two files" => identity::export;
    anywhere "key import" "LINE | [-network] finish [PASSPHRASE]" "paste such files line by line, then make them your key pair" => identity::import;
    anywhere "key rotate" "[-network] [confirm]" "replace your key pair, or give this network one of its own" => identity::rotate;
    scoped "key remove" "-network confirm" "delete this network's own key pair" => identity::remove;
    scoped "key channel" "#CHANNEL set SECRET|* [CIPHER] [HMAC] | unset [NUMBER] | change [NUMBER] | list" "manage a channel's private keys" => keys::channel;
    scoped "key msg" "NICK set SECRET|* [CIPHER] [HMAC] [-responder] | unset | list | agreement|negotiate [HOST [PORT]] [-direct]" "manage the key for private messages with a peer" => keys::message;
    scoped "key auto" "[on|off|require]" "start each private conversation with a key exchange" => keys::auto;
    scoped "getkey" "NICK|SERVER" "fetch a public key, and pin a peer's" => keys::getkey;
    scoped "listkeys" "[-servers|-clients|NICK]" "list the pinned keys of servers and peers" => keys::listkeys;
    scoped "peer list" "[NICK]" "list the peers whose keys are pinned, or show one" => keys::peers;
    scoped "peer verify" "NICK [FINGERPRINT]" "mark a key as checked with its owner, or pin one in advance" => keys::verify;
    scoped "peer forget" "NICK" "unpin a peer's key" => keys::forget;
    scoped "smsg" "#CHANNEL|NICK TEXT" "send a signed message" => keys::smsg;
    scoped "sign" "[on|off]" "sign every message that you send" => keys::sign;

    scoped "watch" "[NICK]" "be told when someone comes and goes, or list who is watched" => protocol::watch;
    scoped "unwatch" "NICK" "end a watch" => protocol::unwatch;
    scoped "access" "#CHANNEL add NICK op|member | remove NICK | list" "give lasting rights on a channel, by key" => access::access;
    scoped "founder" "#CHANNEL [NICK]" "claim founder rights with your key, or hand the channel over" => access::founder;
    scoped "oper" "NAME [PASSPHRASE]" "become a server operator, by your key if no passphrase is given" => |call, words| protocol::oper(call, words, false);
    scoped "silcoper" "NAME [PASSPHRASE]" "become a router operator" => |call, words| protocol::oper(call, words, true);
    scoped "server connect" "HOST [PORT]" "as an operator, link the server to another" => |call, words| protocol::link(call, words, Service::Connect);
    scoped "server close" "HOST [PORT]" "as an operator, close such a link" => |call, words| protocol::link(call, words, Service::Close);
    scoped "server shutdown" "" "as an operator, stop the SILC server" => protocol::shutdown;
    scoped "ping" "" "time the SILC server" => protocol::ping;
};
