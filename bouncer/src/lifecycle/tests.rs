//! A test for each row of "Staying on the network" in docs/service.md, and for what it says below.

use silc::ServerKind;

use super::*;
use crate::SessionState::{self, *};
use crate::saved::tests::session;

const KEY: Fingerprint = Fingerprint::from_bytes([1; 20]);
const OTHER_KEY: Fingerprint = Fingerprint::from_bytes([2; 20]);

struct World {
    life: Lifecycle,
    saved: Saved,
    now: Now,
    jitter: f64,
    /// All that the user has been told.
    told: String,
}

impl World {
    fn new(servers: &[&str]) -> Self {
        let now = Now {
            instant: Instant::now(),
            unix_ms: 0,
        };
        let (life, saved) = (Lifecycle::default(), session(servers, "alice"));
        Self {
            life,
            saved,
            now,
            jitter: 0.0,
            told: String::new(),
        }
    }

    fn online() -> Self {
        let mut world = Self::new(&["a"]);
        assert_eq!(world.on(|it| it.connect()), ["dial a"]);
        world.log_in(false);
        world
    }

    /// A bouncer that has stopped and not yet started again.
    fn restarted() -> Self {
        let mut world = Self::online();
        assert_eq!(world.on(|it| it.stop(Leave::Detach)), ["Detach"]);
        world.confirm_detach();
        world.life = Lifecycle::default();
        world
    }

    /// Gives what the event has done to the connection.
    fn on<T>(&mut self, event: impl FnOnce(&mut Step) -> T) -> Vec<String> {
        let mut step = self.life.step(&mut self.saved, self.now, self.jitter);
        event(&mut step);
        let mut done = Vec::new();
        for action in step.actions {
            match action {
                Action::Dial(server) => done.push(format!("dial {}", server.address)),
                Action::Leave(how) => done.push(format!("{how:?}")),
                Action::News(text) | Action::Announce(text) => self.told += &text,
                Action::ChannelNews(text) => self.told += &format!("In channels: {text}"),
                Action::HangUp | Action::Log(..) => {}
            }
        }
        done
    }

    fn log_in(&mut self, resumed: bool) -> Vec<String> {
        assert_eq!(self.saved.resume().is_some(), resumed);
        self.on(|it| it.secured(KEY));
        self.on(|it| it.ready(resumed))
    }

    fn confirm_detach(&mut self) {
        self.on(|it| it.detached("record".into()));
        assert_eq!(self.saved.resume(), None, "it is good only after the close");
        assert!(self.on(|it| it.closed(CloseReason::Detached)).is_empty());
    }

    fn pass(&mut self, time: Duration) {
        self.now.instant += time;
        self.now.unix_ms += time.as_millis() as i64;
    }

    /// Waits for the next attempt.
    fn retry(&mut self) -> (Duration, String) {
        let wait = self.life.retry_at().unwrap() - self.now.instant;
        self.pass(wait);
        (wait, self.on(|it| it.connect()).concat())
    }

    fn state(&self) -> SessionState {
        self.life.status(&self.saved, self.now).state
    }
}

#[test]
fn stop_detaches_and_the_next_start_resumes_and_marks_the_gap() {
    let mut world = World::restarted();
    assert_eq!(world.saved.resume(), Some(&"record".into()));
    world.pass(Duration::from_secs(61));
    assert_eq!(world.on(|it| it.connect()), ["dial a"]);
    assert!(world.log_in(true).is_empty());
    let gap = "In channels: Off the network from 1970-01-01 00:00:00 to 1970-01-01 00:01:01";
    assert!(world.told.contains("Resumed") && world.told.contains(gap));
}

#[test]
fn detach_and_disconnect_last_across_a_restart_until_connect() {
    for (action, state) in [
        (Control::Detach, Detached),
        (Control::Disconnect, Disconnected),
    ] {
        let mut world = World::online();
        match &*world.on(|it| it.control(action)).concat() {
            "Detach" => world.confirm_detach(),
            _ => assert!(world.on(|it| it.closed(CloseReason::Quit)).is_empty()),
        }
        let stored = world.saved.take_due(world.now.instant, false).unwrap();
        assert!(stored.writes.contains(&Write::Enabled(false)));
        world.life = Lifecycle::default();
        assert!(world.on(|it| it.connect()).is_empty());
        assert_eq!(world.state(), state);
        assert_eq!(world.on(|it| it.control(Control::Connect)), ["dial a"]);
        world.log_in(state == Detached);
    }
}

#[test]
fn record_is_kept_while_the_server_is_out_of_reach_and_used_once() {
    let mut world = World::restarted();
    world.on(|it| it.connect());
    world.on(|it| it.failed("refused"));
    world.retry();
    world.on(|it| it.secured(KEY));
    let (status, message) = (Status::ResourceLimit, None);
    world.on(|it| it.closed(CloseReason::Disconnected { status, message }));
    world.retry();
    assert!(world.saved.resume().is_some());

    // From here on a crash finds no record, and logs in afresh.
    world.on(|it| it.secured(KEY));
    let stored = world.saved.take_due(world.now.instant, false).unwrap();
    assert!(stored.writes.contains(&Write::Resume(None)));
    world.on(|it| it.closed(CloseReason::Eof));
    world.retry();
    world.log_in(false);
}

#[test]
fn connection_that_is_dropped_unanswered_is_tried_again_at_once_with_its_record() {
    let mut world = World::restarted();
    world.on(|it| it.connect());
    world.on(|it| it.failed("it closed the connection"));
    let (delay, action) = world.retry();
    assert!(delay <= Duration::from_millis(400) && action == "dial a");
    assert!(world.saved.resume().is_some());
}

#[test]
fn refused_resume_logs_in_afresh_at_once() {
    let mut world = World::restarted();
    world.on(|it| it.connect());
    world.on(|it| it.secured(KEY));
    let refusal = CloseReason::ResumeRefused(Status::from_code(13));
    assert_eq!(world.on(|it| it.closed(refusal)), ["dial a"]);
    world.log_in(false);
}

#[test]
fn lost_or_silent_link_logs_in_afresh_and_the_gap_starts_at_the_last_packet() {
    for reason in [CloseReason::Eof, CloseReason::DeadLink] {
        let mut world = World::online();
        world.pass(Duration::from_secs(5));
        world.life.heard(&mut world.saved, world.now);
        world.pass(Duration::from_secs(90));
        world.on(|it| it.closed(reason));
        assert_eq!(world.state(), Retrying);
        assert_eq!(world.retry(), (Duration::from_millis(200), "dial a".into()));
        world.log_in(false);
        assert!(world.told.contains("from 1970-01-01 00:00:05 to"));
    }
}

#[test]
fn kill_and_refused_passphrase_wait_for_connect() {
    let (by, reason) = ("oper".into(), None);
    let (mut killed, mut refused) = (World::online(), World::restarted());
    killed.on(|it| it.closed(CloseReason::Killed { by, reason }));
    refused.on(|it| it.connect());
    refused.on(|it| it.secured(KEY));
    refused.on(|it| it.closed(CloseReason::AuthenticationFailed));
    for (mut world, resumes) in [(killed, false), (refused, true)] {
        assert_eq!((world.state(), world.life.retry_at()), (Blocked, None));
        assert!(world.told.ends_with("/msg *silc connect"));
        assert!(world.on(|it| it.connect()).is_empty());
        assert_eq!(world.on(|it| it.control(Control::Connect)), ["dial a"]);
        world.log_in(resumes);
    }
}

#[test]
fn server_that_has_had_a_router_is_left_with_a_quit_for_a_month_or_until_it_is_one() {
    const DAY: Duration = Duration::from_secs(86_400);
    for (days, kind, leave) in [
        (30, ServerKind::Standalone, "Quit"),
        (31, ServerKind::Standalone, "Detach"),
        (31, ServerKind::UnderRouter, "Quit"),
        (0, ServerKind::Router, "Detach"),
    ] {
        let mut world = World::online();
        world.on(|it| it.server_is(ServerKind::UnderRouter));
        assert_eq!(world.on(|it| it.stop(Leave::Detach)), ["Quit"]);
        world.on(|it| it.closed(CloseReason::Quit));
        world.life = Lifecycle::default();
        world.pass(DAY * days);
        world.on(|it| it.connect());
        world.log_in(false);
        world.on(|it| it.server_is(kind));
        assert_eq!(world.on(|it| it.control(Control::Detach)), [leave]);
    }
}

#[test]
fn what_one_server_has_shown_does_not_count_for_the_next() {
    let mut world = World::new(&["a", "b"]);
    world.on(|it| it.connect());
    world.log_in(false);
    world.on(|it| it.server_is(ServerKind::UnderRouter));
    world.on(|it| it.closed(CloseReason::Eof));
    world.retry();
    world.on(|it| it.failed("refused"));
    assert_eq!(world.retry().1, "dial b");
    world.log_in(false);
    assert_eq!(world.on(|it| it.stop(Leave::Detach)), ["Detach"]);
}

#[test]
fn resume_that_the_server_undoes_is_followed_by_a_fresh_login_and_never_tried_again() {
    for was_ready in [false, true] {
        let mut world = World::restarted();
        world.on(|it| it.connect());
        world.on(|it| it.secured(KEY));
        if was_ready {
            world.on(|it| it.ready(true));
        }
        let undone = world.on(|it| it.closed(CloseReason::ResumeUndone));
        assert_eq!(undone, ["dial a"]);
        world.log_in(false);
        assert_eq!(world.on(|it| it.stop(Leave::Detach)), ["Quit"]);
    }
}

#[test]
fn changed_server_key_waits_for_accept() {
    let mut world = World::restarted();
    let pin = |world: &World| world.saved.settings().servers[0].fingerprint.clone();
    world.on(|it| it.connect());
    let (expected, found) = (KEY, OTHER_KEY);
    world.on(|it| it.closed(CloseReason::KeyMismatch { expected, found }));
    assert!(
        world
            .on(|it| it.accept_key(Some(KEY)).unwrap_err())
            .is_empty()
    );
    assert_eq!(
        (world.state(), pin(&world)),
        (Blocked, Some(KEY.to_string()))
    );
    assert_eq!(world.on(|it| it.accept_key(None).unwrap()), ["dial a"]);
    assert_eq!(pin(&world), Some(OTHER_KEY.to_string()));
}

#[test]
fn server_that_freezes_during_a_stop_leaves_no_record() {
    let mut world = World::online();
    world.on(|it| it.stop(Leave::Detach));
    world.on(|it| it.detached("record".into()));
    assert!(world.on(|it| it.closed(CloseReason::DeadLink)).is_empty());
    assert_eq!((world.state(), world.saved.resume()), (Disconnected, None));
}

#[test]
fn stop_quits_where_no_record_could_be_stored() {
    let mut world = World::online();
    world.saved.stored(Vec::new(), true, world.now.instant);
    assert_eq!(world.on(|it| it.stop(Leave::Detach)), ["Quit"]);
}

#[test]
fn stop_during_a_resume_lets_it_end_and_detaches_again() {
    let mut world = World::restarted();
    world.on(|it| it.connect());
    world.on(|it| it.secured(KEY));
    assert!(world.on(|it| it.stop(Leave::Detach)).is_empty());
    assert_eq!(world.on(|it| it.ready(true)), ["Detach"]);
}

#[test]
fn session_detached_under_a_former_key_is_resumed_with_it_and_ended() {
    let mut world = World::restarted();
    let former = world.saved.key_pair().public().clone();
    world.saved.swap_settings(&mut session(&["a"], "bob"));
    assert_eq!(world.on(|it| it.start_over()), ["dial a"]);
    assert_eq!(*world.saved.login_pair().public(), former);
    assert_eq!(world.log_in(true), ["Quit"]);
    assert_eq!(world.on(|it| it.closed(CloseReason::Quit)), ["dial a"]);
    assert_ne!(*world.saved.login_pair().public(), former);
}

#[test]
fn retries_take_the_servers_in_turn_and_slow_down_to_a_minute() {
    for (jitter, first, last) in [(0.0, 200, 30_000), (1.0, 400, 60_000)] {
        let mut world = World {
            jitter,
            ..World::new(&["a", "b"])
        };
        world.on(|it| it.connect());
        let (waits, dials): (Vec<_>, Vec<_>) = (0..100)
            .map(|_| {
                world.on(|it| it.failed("refused"));
                world.retry()
            })
            .unzip();
        assert_eq!(dials[..3], ["dial b", "dial a", "dial b"]);
        assert!(waits.is_sorted());
        assert_eq!((waits[0].as_millis(), waits[99].as_millis()), (first, last));
        assert_eq!(world.told.matches("Cannot connect").count(), 3);

        // Only a link that lasts makes retries quick again.
        for (lasts, wait) in [(STABLE / 2, last), (STABLE * 2, first)] {
            world.log_in(false);
            world.pass(lasts);
            world.on(|it| it.closed(CloseReason::Eof));
            assert_eq!(world.retry().0.as_millis(), wait);
        }
    }
}
