//! `soju.im/search`, and the service's `search` and `history`.

use crate::harness::*;

tests! {
    search_filters_by_words_place_sender_and_time,
    service_searches_and_shows_history_in_any_client,
}

fn converse(caps: &str) -> Scene {
    let mut scene = Scene::start(caps);
    scene.hear("the red kettle");
    scene.hear("a Crème brûlée, 100% \"real\" OR NOT");
    scene.me.ask("PRIVMSG #c :my KETTLE is blue");
    scene.bob.tell("me", "kettle secrets");
    scene.me.expect("PRIVMSG me :kettle secrets");
    scene
}

fn search_filters_by_words_place_sender_and_time() {
    let mut scene = converse("batch server-time soju.im/search");
    for (attributes, wanted) in [
        ("text=kettle", "the my kettle"),
        ("text=red\\skettle", "the"),
        ("text=kettle;in=#c", "the my"),
        ("text=kettle;in=BOB", "kettle"),
        ("text=kettle;from=me", "my"),
        ("text=kettle;limit=1", "kettle"),
        ("text=kettle;after=2000-01-01T00:00:00.000Z;limit=1", "the"),
        ("text=kettle;before=2000-01-01T00:00:00.000Z", ""),
        ("text=crème", "a"),
        ("text=\"real\"\\sOR\\sNOT", "a"),
        ("text=kettle\\sOR\\sreal", ""),
        ("from=bob;in=#c", "the a"),
    ] {
        let found = scene.me.batch(&format!("SEARCH {attributes}")).texts("*");
        let firsts: Vec<_> = found.iter().filter_map(|t| t.split(' ').next()).collect();
        assert_eq!(firsts.join(" "), wanted, "{attributes}");
    }
    for attributes in ["", "colour=red", "after=noon", "text=a;limit=x"] {
        let answer = scene.me.ask(&format!("SEARCH {attributes}"));
        answer.one("FAIL SEARCH INVALID_PARAMS *");
    }
}

fn service_searches_and_shows_history_in_any_client() {
    let mut scene = converse("");
    for (command, wanted) in [
        ("search red", "[20*] #c <bob> the red kettle"),
        (
            "search in:#c from:me after:2020-01-01",
            "[*] #c <me> my KETTLE is blue",
        ),
        ("search teapot", "Nothing matches."),
        ("search after:noon", "*not a date*"),
        ("history bob", "[*] bob <bob> kettle secrets"),
        (
            "history #c 2",
            "[*] #c <bob> a Crème*\n[*] #c <me> my KETTLE is blue",
        ),
        ("history 1", "[*] bob <bob> kettle secrets"),
    ] {
        let answer = scene.me.service(command);
        let lines = |text: &str| text.lines().count();
        assert!(
            glob(wanted, &answer) && lines(wanted) == lines(&answer),
            "{command}: {answer}"
        );
    }
}
