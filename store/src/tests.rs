//! Tests through the public interface. They reach inside only to cause faults and to choose
//! when indexing happens.

mod accounts;
mod damage;
mod deletion;
mod durability;
mod model;
mod opening;
mod progress;
mod redaction;
mod sharing;

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::*;

fn open() -> (TempDir, Store) {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    (dir, store)
}

/// Adds a user with one network.
fn add_session(store: &Store, name: &str) -> Network {
    let user = store.add_user(name, "hash", false, &"pair".into()).unwrap();
    let settings = NetworkSettings {
        name: "local".into(),
        ..Default::default()
    };
    store.add_network(user.id, settings).unwrap()
}

fn message(conversation: &str, time: i64, text: &str) -> Entry {
    Entry {
        time,
        source: "bob!b@example.org".into(),
        target: conversation.into(),
        text: text.into(),
        conversations: vec![conversation.into()],
        is_message: true,
        ..Entry::default()
    }
}

fn save(store: &Store, network: NetworkId, entries: impl IntoIterator<Item = Entry>) -> u64 {
    let first = store.append(network, entries);
    block_on(store.commit()).unwrap();
    first
}

fn texts(store: &Store, network: NetworkId) -> Vec<String> {
    let (mut texts, mut after) = (Vec::new(), 0);
    loop {
        let page = store.replay(network, after, true, usize::MAX).unwrap();
        let Some(last) = page.last() else {
            return texts;
        };
        after = last.seq;
        texts.extend(page.into_iter().map(|stored| stored.entry.text));
    }
}

fn find(store: &Store, network: NetworkId, text: &str) -> Vec<String> {
    let query = Search {
        text: text.into(),
        limit: usize::MAX,
        ..Search::default()
    };
    store
        .search(network, &query)
        .unwrap()
        .into_iter()
        .map(|stored| stored.entry.text)
        .collect()
}

/// Whether any file in the directory holds the text.
fn on_disk(dir: &Path, text: &str) -> bool {
    std::fs::read_dir(dir).unwrap().any(|file| {
        String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).contains(text)
    })
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "timed out");
        thread::sleep(Duration::from_millis(10));
    }
}

fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return value;
        }
        let start = Instant::now();
        thread::park_timeout(Duration::from_secs(60));
        assert!(start.elapsed() < Duration::from_secs(60), "never woken");
    }
}
