//! A changed real name.

use super::*;

tests! {
    user_is_told_that_a_real_name_waits_for_a_fresh_login,
}

fn user_is_told_that_a_real_name_waits_for_a_fresh_login() {
    let mut scene = Scene::on(Server::alone(), "");
    let set = ["network", "set", "me", "net", "--real-name", "Mé Myself"];
    assert!(scene.bouncer.manage(&set).contains("next fresh login"));
    scene
        .me
        .expect(":*silc!* :The new real name takes effect*reconnect");

    scene.bouncer.restart();
    let me = &mut scene.bouncer.device("me@a", "");
    answers(me, "status", "*(resumed*Others see the real name \"me\"*");
    me.request("PRIVMSG *silc :reconnect", ":*silc!* :Connected to *");
    me.request("WHOIS me", "311 * :Mé Myself");
    assert!(!me.service("status").contains("real name"));

    me.request("PRIVMSG *silc :disconnect", ":*silc!* :Left the network*");
    answers(
        me,
        "network set net realname Other",
        "Changed the network me/net.",
    );
}
