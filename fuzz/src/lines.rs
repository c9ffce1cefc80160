//! IRC commands of the right shape, with arguments that mostly name something.

use crate::Source;

/// Each `{x}` is drawn from the pool of that letter, and `{t}` is any text.
#[rustfmt::skip]
const SHAPES: &[&str] = &[
    "JOIN {c}", "JOIN {c},{c} {k},{k}", "JOIN 0", "PART {c}", "PART {c},{c} :{t}",
    "PRIVMSG {c} :{t}", "PRIVMSG {n} :{t}", "PRIVMSG {n},{c},{n} :{t}", "PRIVMSG {n} :{x}",
    "PRIVMSG @{c} :{x}", "NOTICE {c} :{t}", "NOTICE {n} :{x}", "TAGMSG {c}",
    "TOPIC {c}", "TOPIC {c} :{t}", "NAMES {c}", "NAMES", "LIST", "LIST {m}", "LIST >{d},<{d},{c}",
    "INVITE", "INVITE {n} {c}", "KICK {c} {n} :{t}", "KICK {c},{c} {n},{n}",
    "MODE {c}", "MODE {c} {l}", "MODE {c} {s}{f}{f}{s}{f}", "MODE {c} {s}{r} {n}",
    "MODE {c} {s}{r}{s}{r} {n} {n}", "MODE {c} {s}{l} {m}", "MODE {c} {s}{l}{l} {m} {m}",
    "MODE {c} {s}k {k}", "MODE {c} {s}l {d}", "MODE {c} {s}E {a}", "MODE {c} {s}H {a}",
    "MODE {c} {s}{f}k{s}l{r} {k} {d} {n}", "MODE {n}", "MODE {n} {s}{u}{u}{s}{u}",
    "NICK {n}", "AWAY", "AWAY :{t}", "WHO {c}", "WHO {n}", "WHO {m} o", "WHO {c} %tcuihsnfdlaor,{d}",
    "WHOIS {n}", "WHOIS {n} {n},{n}", "WHOWAS {n} {d}", "ISON {n} {n} {n}", "USERHOST {n} {n}",
    "MONITOR {s} {n},{n}", "MONITOR C", "MONITOR L", "MONITOR S", "OPER a {k}", "KILL {n} :{t}",
    "{q}", "{q} silc.test", "{q} {n}", "STATS u", "HELP {h}", "{h}", "{h} {t}",
];

#[rustfmt::skip]
const POOLS: &[(char, &[&str])] = &[
    ('c', &["#a", "#a", "#a", "#b", "#A", "##c", "#é", "#%20", "&x", "#"]),
    ('n', &["p1", "p0", "p2", "p1", "P1", "p1|2", "p1@silc.test", "a", "b", "*silc", "%31x", "é"]),
    ('k', &["a", "b", "x y", ""]),
    ('s', &["+", "-"]),
    ('f', &["i", "m", "n", "p", "s", "t", "A", "K", "M", "P", "z"]),
    ('r', &["o", "q", "Q", "D", "U", "X", "v"]),
    ('l', &["b", "I"]),
    ('u', &["i", "o", "O", "x", "B", "E", "N", "W", "I", "P", "H", "U", "z"]),
    ('m', &["p1!*@*", "*", "p?", "*!*@192.0.2.0/24", "$key:p1", "$key:a", "#*", "[x]!u", "p2@silc.test!*@*"]),
    ('d', &["1", "0", "3", "-1", "99999999999999999999"]),
    ('a', &["aes-128-ctr", "twofish-256-cbc", "hmac-sha256-96", "hmac-md5", "none"]),
    ('q', &["MOTD", "LUSERS", "INFO", "ADMIN", "STATS", "LINKS", "VERSION", "TIME"]),
    ('h', &["CMODES", "UMODES", "JOIN", "MODE", "PRIVMSG", "WHOIS", "HELP", "NICK", "KICK", "NOPE"]),
    ('x', &["\x01ACTION waves\x01", "\x01VERSION\x01", "\x01PING 1", "\x01TIME\x01", "\x01CLIENTINFO\x01", "\x01"]),
];

pub fn line(it: &mut Source) -> String {
    let mut parts = it.pick(SHAPES).split('{');
    let mut line = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match POOLS.iter().find(|(letter, _)| part.starts_with(*letter)) {
            Some((_, pool)) => line += it.pick(pool),
            None => line.extend(it.any::<String>().chars().take(8000)),
        }
        line += &part[2..];
    }
    line
}

/// What a user or peer would type for a nick.
pub fn nick(it: &mut Source) -> String {
    it.pick(POOLS[1].1).to_owned()
}
