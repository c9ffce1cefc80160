//! Wildcard masks such as `bob!*@*.example`.

/// Whether `text` matches `mask`, where `*` is any run of characters and `?` any one.
/// ASCII case is ignored.
pub fn matches(mask: &str, text: &str) -> bool {
    let (mut mask, mut text) = (mask.chars(), text.chars());
    // Only the latest `*` is ever retried, so no mask takes more than quadratic time.
    let mut retry = None;
    loop {
        let wanted = mask.next();
        if wanted == Some('*') {
            retry = Some((mask.clone(), text.clone()));
            continue;
        }
        match (wanted, text.next()) {
            (None, None) => return true,
            (Some(w), Some(c)) if w == '?' || w.eq_ignore_ascii_case(&c) => continue,
            _ => {}
        }
        let Some((after_star, rest)) = &mut retry else {
            return false;
        };
        if rest.next().is_none() {
            return false;
        }
        (mask, text) = (after_star.clone(), rest.clone());
    }
}

/// Fills in the missing parts of a mask: `bob` gives `bob!*@*`, and `u@h` gives `*!u@h`.
pub fn complete(mask: &str) -> String {
    let (rest, host) = mask.split_once('@').unwrap_or((mask, ""));
    let (nick, user) = match rest.split_once('!') {
        Some(parts) => parts,
        None if mask.contains('@') => ("", rest),
        None => (rest, ""),
    };
    let [nick, user, host] =
        [nick, user, host].map(|part| if part.is_empty() { "*" } else { part });
    format!("{nick}!{user}@{host}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stars_backtrack_and_case_is_ignored() {
        assert!(matches("*A*b?", "xaabbé"));
        assert!(matches("*", ""));
        assert!(!matches("*a*a*a*a*a*a*a*a*b", &"a".repeat(200)));
    }

    #[test]
    fn missing_parts_become_stars() {
        assert_eq!(
            ["bob", "u@h", "n!u", "n!u@h"].map(complete),
            ["bob!*@*", "*!u@h", "n!u@*", "n!u@h"]
        );
    }
}
