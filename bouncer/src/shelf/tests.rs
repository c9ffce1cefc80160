use tempfile::TempDir;

use super::*;

const ANN: UserId = UserId(1);
const BOB: UserId = UserId(2);

fn shelf(home: &TempDir, max_age: Duration) -> Shelf {
    let files = config::Files {
        quota: 100,
        max_age,
        ..Default::default()
    };
    let config = config::Config {
        data_dir: home.path().into(),
        files,
        ..Default::default()
    };
    let shelf = Shelf::new(&config);
    shelf.load().unwrap();
    shelf
}

fn lasting(home: &TempDir) -> Shelf {
    shelf(home, Duration::from_secs(3600))
}

fn label() -> Label {
    Label::new(Some("plans.txt"), None)
}

fn on_disk(home: &TempDir) -> Vec<String> {
    let entries = fs::read_dir(home.path().join("files")).unwrap();
    let read = |path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
    entries.map(|entry| read(entry.unwrap().path())).collect()
}

#[tokio::test]
async fn files_and_their_quota_outlast_a_restart() {
    let home = TempDir::new().unwrap();
    let first = lasting(&home);
    let draft = first.draft(ANN, Source::Upload, label(), None).unwrap();
    let draft = draft
        .append("he".into())
        .await
        .unwrap()
        .append("llo".into())
        .await
        .unwrap();
    let link = first.link(&draft.finish().await.unwrap());

    let second = lasting(&home);
    let file = second.find(&link).unwrap();
    assert_eq!(
        second.open(&file).await.unwrap().read(1, 4).await.unwrap(),
        b"ello"
    );
    assert_eq!((second.usage(ANN), second.list(BOB).len()), ((5, 100), 0));
    second.delete(&file);
    assert_eq!((second.usage(ANN).0, on_disk(&home).len()), (0, 0));
}

#[tokio::test]
async fn an_unfinished_file_leaves_nothing() {
    let home = TempDir::new().unwrap();
    let shelf = lasting(&home);
    let start = || {
        shelf
            .draft(ANN, Source::Transfer, label(), Some(9))
            .unwrap()
            .append("abc".into())
    };
    assert!(matches!(
        start().await.unwrap().finish().await,
        Err(ShelfError::WrongSize)
    ));
    assert_eq!((shelf.usage(ANN).0, on_disk(&home).len()), (0, 0));

    std::mem::forget(start().await.unwrap());
    assert_eq!((shelf.list(ANN).len(), on_disk(&home).len()), (0, 1));
    assert_eq!((lasting(&home).usage(ANN).0, on_disk(&home).len()), (0, 0));
}

#[tokio::test]
async fn the_quota_counts_drafts_and_keeps_half_from_messages() {
    let home = TempDir::new().unwrap();
    let shelf = lasting(&home);
    let put = |owner, source, size| shelf.put(owner, source, label(), &vec![0; size]);
    put(ANN, Source::Message, 40).unwrap();
    assert!(matches!(
        put(ANN, Source::SealedMessage, 11),
        Err(ShelfError::Quota(10))
    ));
    let _held = shelf
        .draft(ANN, Source::Transfer, label(), Some(50))
        .unwrap();
    let unannounced = shelf.draft(ANN, Source::Upload, label(), None).unwrap();
    assert!(matches!(
        unannounced.append(vec![0; 11].into()).await,
        Err(ShelfError::Quota(10))
    ));
    put(ANN, Source::Upload, 10).unwrap();
    put(BOB, Source::Upload, 100).unwrap();
}

#[test]
fn a_damaged_file_is_left_alone_until_it_would_have_expired() {
    let home = TempDir::new().unwrap();
    let first = lasting(&home);
    let put = || {
        first
            .put(ANN, Source::Upload, label(), b"hello")
            .unwrap()
            .token
            .key()
    };
    fs::remove_file(first.path(put(), "json")).unwrap();
    fs::remove_file(first.path(put(), "data")).unwrap();
    fs::write(first.path(put(), "json"), "{").unwrap();
    fs::write(first.path(put(), "data"), "he").unwrap();
    let half_deleted = put();
    fs::rename(
        first.path(half_deleted, "data"),
        first.path(half_deleted, "part"),
    )
    .unwrap();
    put();

    let second = lasting(&home);
    assert_eq!((second.load().unwrap(), second.list(ANN).len()), (4, 1));
    assert_eq!(on_disk(&home).len(), 8);
    shelf(&home, Duration::ZERO).sweep();
    assert_eq!(on_disk(&home).len(), 0);
}

#[test]
fn an_expired_file_is_neither_found_nor_kept() {
    let home = TempDir::new().unwrap();
    let shelf = shelf(&home, Duration::ZERO);
    let file = shelf.put(ANN, Source::Upload, label(), b"old").unwrap();
    assert!(shelf.find(&shelf.link(&file)).is_none());
    shelf.sweep();
    assert_eq!((shelf.usage(ANN).0, on_disk(&home).len()), (0, 0));
}

#[tokio::test]
async fn a_sealed_file_is_readable_only_with_its_link() {
    let home = TempDir::new().unwrap();
    let shelf = lasting(&home);
    let file = shelf
        .put(ANN, Source::SealedMessage, label(), b"meet at noon")
        .unwrap();
    for secret in ["noon", "plans", &file.token.to_string()] {
        assert!(!on_disk(&home).concat().contains(secret), "{secret}");
    }
    let file = lasting(&home).find(&shelf.link(&file)).unwrap();
    assert_eq!(file.label, label());
    assert_eq!(
        shelf.open(&file).await.unwrap().read(8, 4).await.unwrap(),
        b"noon"
    );
}
