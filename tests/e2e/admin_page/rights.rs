//! Every route with every action, as those who must not get through.

use super::{irc_takes, log_in, start};
use crate::harness::*;

tests! {
    nobody_and_another_user_get_nothing_of_a_user_s,
    user_cannot_raise_their_own_account,
}

const OF_A_USER: [&str; 3] = ["", "/networks", "/networks/private"];
const FOR_ADMINS: [&str; 5] = ["/", "/users", "/server", "/api/status", "/metrics"];
const ACTIONS: [&str; 28] = [
    "add",
    "invite",
    "password",
    "disable",
    "enable",
    "promote",
    "demote",
    "remove",
    "history-on",
    "history-off",
    "add-certificate",
    "remove-certificate",
    "edit",
    "accept",
    "forget",
    "connect",
    "reconnect",
    "detach",
    "disconnect",
    "webhook",
    "remove-destination",
    "test",
    "highlight",
    "unhighlight",
    "ban",
    "unban",
    "appoint",
    "unknown",
];

fn form(csrf: &str, action: &str) -> String {
    let certificate = "ab".repeat(32);
    format!(
        "csrf={csrf}&action={action}&user=ann&name=new&servers=built-in&password=taken&\
         nick=taken&device=phone&certificate={certificate}"
    )
}

fn csrf(tab: &mut Tab) -> String {
    let rest = tab.open("/account").after(r#"name="csrf" value=""#);
    rest.split('"').next().unwrap().to_owned()
}

fn nobody_and_another_user_get_nothing_of_a_user_s() {
    let (bouncer, _, port) = start();
    bouncer.add_user("ann");
    bouncer.add_network("ann", "private", "built-in");
    let mut ann = bouncer.device("ann/private@phone", "");
    ann.join("#c");
    let changes = || bouncer.log().matches("change: ").count();
    let before = changes();

    let (nobody, mut me) = (Http::new(port), log_in(port, "me"));
    let basic = nobody.login("me", PASSWORD);
    let (own_token, basic_token) = (csrf(&mut me), csrf(&mut Tab::new(&basic)));
    let of = |start: &str| OF_A_USER.map(|rest| format!("{start}{rest}"));
    let others = [
        &of("/users/ann")[..],
        &of("/users/me"),
        &FOR_ADMINS.map(Into::into),
    ]
    .concat();
    let all = [&others[..], &of("/account"), &["/logout".into()]].concat();
    let foreign = ["/account/networks/private".to_owned()];
    for (http, csrf, paths, status) in [
        (nobody.clone(), "", &all[..], 401),
        (
            nobody.header("Cookie", "silcbnc=0000000000000001x"),
            "",
            &all,
            401,
        ),
        (Tab::new(&nobody).http(), &own_token, &all, 303),
        (basic.clone(), &basic_token, &others, 403),
        (
            nobody.header("Cookie", &me.cookie),
            &own_token,
            &others,
            403,
        ),
        (me.http(), &own_token, &foreign, 404),
    ] {
        for path in paths {
            let posts = ACTIONS.map(|action| http.post(path, &form(csrf, action)));
            for answer in posts.into_iter().chain([http.get(path)]) {
                assert_eq!(answer.status, status, "{path}: {answer:?}");
                assert!(
                    answer
                        .header("location")
                        .is_none_or(|it| it.starts_with("/login"))
                );
                assert!(!answer.body.contains("phone") && !answer.body.contains("ann/"));
            }
        }
    }
    assert_eq!(changes(), before);
    let page = me.open("/account").text();
    assert!(!page.contains("ann/") && !page.contains("root"), "{page}");
    ann.request("NAMES #c", "366 *");
}

fn user_cannot_raise_their_own_account() {
    let (bouncer, _, port) = start();
    let mut me = log_in(port, "me");
    let csrf = csrf(&mut me);
    for action in [
        "promote", "demote", "enable", "disable", "remove", "invite", "password",
    ] {
        let answer = me.http().post("/account", &form(&csrf, action));
        assert_eq!(answer.status, 422, "{action}");
    }
    assert_eq!(bouncer.status()["users"][1]["admin"], false);
    assert!(irc_takes(&bouncer, &format!("me:{PASSWORD}")));
}
