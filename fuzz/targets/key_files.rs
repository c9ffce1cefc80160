//! Key files, encoded keys and fingerprints. A key that loads must be safe to use.

#![no_main]

use std::sync::LazyLock;

use silc::{Fingerprint, Hash, KeyPair, PublicKey};
use silcbnc_fuzz::{KEYS, Source, rng};

static FILES: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let pair = &KEYS[0];
    [
        pair.public().to_file(),
        pair.to_private_file(b"", &mut rng(0)),
        pair.to_private_text(b"", &mut rng(0)),
    ]
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    let [public, private @ ..] = &*FILES;
    match it.below(6) {
        0 => PublicKey::from_file(&it.damage(public.clone()))
            .into_iter()
            .for_each(use_public),
        1 => PublicKey::decode(&it.damage(KEYS[0].public().as_bytes().into()))
            .into_iter()
            .for_each(use_public),
        2 => {
            let file = it.pick(private);
            KeyPair::from_files(public, &it.damage(file), b"")
                .into_iter()
                .for_each(use_pair);
        }
        // What a private file holds under its MAC, which the fuzzer could not forge.
        3 => KeyPair::from_bytes(&it.damage(KEYS[0].to_bytes().to_vec()))
            .into_iter()
            .for_each(use_pair),
        4 => PublicKey::decode(it.rest())
            .into_iter()
            .for_each(use_public),
        _ => _ = String::from_utf8_lossy(it.rest()).parse::<Fingerprint>(),
    }
});

fn use_public(key: PublicKey) {
    assert_eq!(PublicKey::from_file(&key.to_file()).unwrap(), key);
    _ = (
        key.field("UN"),
        key.version(),
        key.fingerprint().babbleprint(),
    );
    key.verify(Hash::Sha256, b"data", &vec![1; key.bits().div_ceil(8)]);
}

fn use_pair(pair: KeyPair) {
    if let Ok(signature) = pair.sign(Hash::Sha1, b"data", &mut rng(0)) {
        assert!(pair.public().verify(Hash::Sha1, b"data", &signature));
    }
    KeyPair::from_bytes(&pair.to_bytes()).unwrap();
}
