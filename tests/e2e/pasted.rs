//! Logins and addresses as people paste them.

use crate::harness::*;

tests! {
    login_works_however_it_was_pasted,
    server_address_works_however_it_was_pasted,
}

fn login_works_however_it_was_pasted() {
    let mut bouncer = Bouncer::new();
    let page = Http::new(bouncer.listen("admin.listen"));
    let add = ["user", "add", "ann", "--admin", "--password-stdin"];
    assert!(bouncer.cli(&add, "se:cre\u{301}t \r\n").success);
    bouncer.run();
    for (pass, user) in [
        ("::ann:se:crét", "x"),
        (": ann:se:crét", "x"),
        (": : Ann @phone : se:crét\u{a0}", "x"),
        (":\u{feff}ann:se:cre\u{301}t\u{200b}", "x"),
        ("\"ann:se:crét\"", "x"),
        ("ann:'se:crét'", "x"),
        ("::se:crét", "ann"),
        (":  se:crét ", "ann"),
    ] {
        let mut device = bouncer.connect();
        device.send(&format!("PASS {pass}\r\nNICK x\r\nUSER {user} 0 * :x"));
        device.until("001 * || 464 *").one("001 *");
    }
    // The same as "\0ann\0se:crét", in Latin-1.
    let sasl = "CAP REQ sasl\r\nAUTHENTICATE PLAIN\r\nAUTHENTICATE AGFubgBzZTpjcul0";
    bouncer
        .connect()
        .request(sasl, "903 * || 904 *")
        .one("903 *");
    for (name, password, status) in [
        (" ann ", "se:crét ", 200),
        ("ann/net@phone", "se:crét", 200),
        ("ann", "se: crét", 401),
    ] {
        assert_eq!(page.login(name, password).get("/").status, status);
    }
}

fn server_address_works_however_it_was_pasted() {
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    bouncer.run();
    // It is ours, and nothing listens on it.
    let port = bouncer.listen("admin.listen");
    let mut me = bouncer.device("me", "soju.im/bouncer-networks");
    for attributes in [
        format!(r"name=a\s;host=\s127.0.0.1\s;port=\s{port}"),
        format!("name=b;host=SILC://127.0.0.1:{port}/"),
        format!("name=c;host=127.0.0.1:{port};port={port}"),
    ] {
        let line = format!("BOUNCER ADDNETWORK {attributes}");
        me.request(&line, "BOUNCER ADDNETWORK * || FAIL *")
            .one("BOUNCER ADDNETWORK *");
    }
    let line = format!("BOUNCER ADDNETWORK host=127.0.0.1:{port};port=1");
    me.request(&line, "FAIL BOUNCER INVALID_ATTRIBUTE ADDNETWORK * port *");
    bouncer.manage(&["network", "add", "me", "d", "127.0.0.1", &port.to_string()]);
    let list = bouncer.manage(&["network", "list", "me"]);
    assert_eq!(
        list.matches(&format!(" 127.0.0.1:{port}\n")).count(),
        4,
        "{list}"
    );
}
