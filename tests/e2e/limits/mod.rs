//! The limits of `docs/limits.md`: each refusal, and floods that other users do not notice.

mod floods;
mod nonsense;
mod refusals;
mod strangers;
mod ward;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        floods::trials(),
        nonsense::trials(),
        refusals::trials(),
        strangers::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
