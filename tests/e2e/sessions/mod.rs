//! Sessions stay on their network, whatever happens to the bouncer, the link or the server.

mod reconnect;
mod restart;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [reconnect::trials(), restart::trials()]
        .into_iter()
        .flatten()
        .collect()
}
