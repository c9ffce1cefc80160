//! The built-in server as `silcbnc server` runs it, whatever `SILCD` says.

mod login;
mod process;
mod reference;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [login::trials(), process::trials(), reference::trials()]
        .into_iter()
        .flatten()
        .collect()
}
