//! Decides whose scrollback goes when the store is full.
//!
//! A flood pays for itself. Without one, the users who hold the most pay, each from their largest
//! conversations. All the private conversations that a user has never answered count as one, so
//! that a stranger gains nothing by changing nick.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::{NetworkId, UserId};

/// What one conversation holds.
pub(super) struct Usage {
    pub(super) user: UserId,
    pub(super) network: NetworkId,
    pub(super) name: String,
    pub(super) bytes: u64,
    /// What it has gained since the store was last within its size.
    pub(super) fresh: u64,
    pub(super) answered: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Flood {
    /// The least gain that is a flood.
    pub(super) growth: u64,
    /// What even a flooded conversation keeps, so that a long paste can still be read.
    pub(super) floor: u64,
}

/// Conversations that count as one, the oldest first.
type Group<'a> = Vec<&'a Usage>;

/// How many bytes each conversation loses from its start, to free up to `need`. `usage` has the
/// oldest conversations first.
pub(super) fn plan(usage: &[Usage], need: u64, flood: Flood) -> Vec<(&Usage, u64)> {
    let mut users = BTreeMap::<UserId, Vec<Group<'_>>>::new();
    for conversation in usage {
        let groups = users
            .entry(conversation.user)
            .or_insert_with(|| vec![Vec::new()]);
        match conversation.answered {
            true => groups.push(vec![conversation]),
            false => groups[0].push(conversation),
        }
    }
    let fresh = |group: &Group<'_>| group.iter().map(|it| it.fresh).sum::<u64>();
    let groups = || users.values().flatten();
    let least = flood.growth.max(groups().map(fresh).max().unwrap_or(0) / 2);
    // Twice its gain, since its entries may cost more in pages and index than others do.
    let owed = |group: &Group<'_>| match fresh(group) {
        gain if gain >= least => bytes(group).saturating_sub(flood.floor).min(2 * gain),
        _ => 0,
    };
    let mut shares = level(groups().map(owed).collect(), need);
    let is_flood = shares.iter().any(|share| *share > 0);
    if !is_flood {
        let held = users.values().map(|groups| groups.iter().map(bytes).sum());
        let of_users = users.values().zip(level(held.collect(), need));
        let of_groups =
            |(groups, share): (&Vec<_>, _)| level(groups.iter().map(bytes).collect(), share);
        shares = of_users.flat_map(of_groups).collect();
    }
    let paying = groups().zip(shares).filter(|(_, share)| *share > 0);
    paying
        .flat_map(|(group, share)| spread(group, share, flood.floor, is_flood))
        .collect()
}

fn bytes(group: &Group<'_>) -> u64 {
    group.iter().map(|it| it.bytes).sum()
}

/// What to take from each size, so that the largest come down to one level and `need` is met.
fn level(sizes: Vec<u64>, need: u64) -> Vec<u64> {
    let above = |level: u64| sizes.iter().map(move |size| size.saturating_sub(level));
    let (mut enough, mut too_high) = (0, sizes.iter().max().map_or(1, |most| most + 1));
    while too_high - enough > 1 {
        let middle = enough.midpoint(too_high);
        match above(middle).sum::<u64>() >= need {
            true => enough = middle,
            false => too_high = middle,
        }
    }
    above(enough).collect()
}

/// Within a group, the busy and the large come down to the floor first, though in a flood none by more
/// than twice its gain. Then whole conversations go: in a flood the newest, which it has started,
/// and otherwise the oldest.
fn spread<'a>(
    group: &Group<'a>,
    mut share: u64,
    floor: u64,
    is_flood: bool,
) -> Vec<(&'a Usage, u64)> {
    let mut by_age: Vec<_> = (0..group.len()).collect();
    let mut by_size = by_age.clone();
    by_size
        .sort_by_key(|&at| Reverse((if is_flood { group[at].fresh } else { 0 }, group[at].bytes)));
    if is_flood {
        by_age.reverse();
    }
    let mut cuts: Vec<_> = group
        .iter()
        .map(|conversation| (*conversation, 0))
        .collect();
    for (order, is_first) in [(by_size, true), (by_age, false)] {
        for at in order {
            let (conversation, cut) = &mut cuts[at];
            let kept = match (is_first, is_flood) {
                (true, true) => {
                    floor.max(conversation.bytes.saturating_sub(2 * conversation.fresh))
                }
                (true, false) => floor,
                (false, _) => 0,
            };
            let more = (conversation.bytes - *cut).saturating_sub(kept).min(share);
            *cut += more;
            share -= more;
        }
    }
    cuts.retain(|(_, cut)| *cut > 0);
    cuts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each conversation is its user, name, size and gain. Strangers' names start with `?`.
    fn cuts(all: &[(i64, &str, u64, u64)], need: u64) -> String {
        let usage = all.iter().map(|&(user, name, bytes, fresh)| Usage {
            user: UserId(user),
            network: NetworkId(user),
            name: name.to_owned(),
            bytes,
            fresh,
            answered: !name.starts_with('?'),
        });
        let flood = Flood {
            growth: 10,
            floor: 20,
        };
        let usage: Vec<_> = usage.collect();
        let cuts = plan(&usage, need, flood).into_iter();
        Vec::from_iter(cuts.map(|(it, bytes)| format!("{} {bytes}", it.name))).join(", ")
    }

    #[test]
    fn those_who_hold_the_most_pay_from_their_largest_conversations() {
        let all = [
            (1, "#a", 300, 1),
            (1, "#b", 200, 0),
            (2, "#c", 400, 0),
            (3, "#d", 50, 9),
        ];
        assert_eq!(cuts(&all, 80), "#a 80");
        assert_eq!(cuts(&all, 300), "#a 150, #b 50, #c 100");
        assert_eq!(cuts(&all, 9999), "#a 300, #b 200, #c 400, #d 50");
    }

    #[test]
    fn flood_pays_even_if_others_hold_more() {
        let all = [
            (1, "#big", 900, 12),
            (1, "#flooded", 100, 40),
            (2, "#other", 900, 0),
        ];
        assert_eq!(cuts(&all, 60), "#flooded 60");
        assert_eq!(cuts(&all, 500), "#flooded 80");
    }

    #[test]
    fn burst_keeps_its_floor() {
        assert_eq!(
            cuts(&[(1, "#big", 900, 0), (2, "#paste", 20, 20)], 50),
            "#big 50"
        );
    }

    #[test]
    fn stranger_gains_nothing_by_changing_nick() {
        let mut all = vec![
            (1, "#home", 50, 0),
            (1, "?friend", 15, 0),
            (1, "?bot", 300, 0),
        ];
        all.extend(["?a", "?b", "?c", "?d", "?e"].map(|name| (1, name, 8, 8)));
        assert_eq!(cuts(&all, 20), "?c 4, ?d 8, ?e 8");
    }
}
