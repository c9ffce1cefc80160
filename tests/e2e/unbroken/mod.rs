//! No line is lost: across a restart, a crash, a broken link and an upgrade.

mod counted;
mod held;
mod honest;
mod traffic;
mod upgrade;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        counted::trials(),
        held::trials(),
        honest::trials(),
        upgrade::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
