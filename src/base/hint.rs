//! What to say about a name that is not known.
//!
//! A wrong guess is worse than none: whoever takes `DELETE` for their `UPDATE` has a valid policy
//! that grants something else. So only what is close, or means the same, is suggested.

/// Characters of a name that are compared. The work is quadratic.
const COMPARED: usize = 100;
/// Names in one suggestion.
const SUGGESTED: usize = 3;
/// Bytes in a list of all the choices. A longer hint would be cut short.
const LISTED_BYTES: usize = 440;
/// Names that are shown of a longer list.
const SAMPLED: usize = 8;

/// Words that other systems, and people, use for one thing.
const SYNONYMS: &[&[&str]] = &[
    &["read", "get", "select", "view", "list", "retrieve", "readonly"],
    &["create", "post", "insert", "add"],
    &["update", "write", "put", "patch", "edit", "change", "modify"],
    &["delete", "remove", "unlink", "destroy"],
    &["none", "hidden", "hide"],
    &["model", "table"],
    &["field", "column"],
    &["rule", "when", "where", "condition", "domain"],
    &["identifier", "id"],
    &["implied", "implies", "inherits"],
    &["until", "to"],
    &["eq", "exact", "equals"],
    &["neq", "ne"],
    &["gte", "ge"],
    &["lte", "le"],
];

/// The hint for a `word` that is not among the candidates: what it may mean, or else the choices.
pub(crate) fn did_you_mean<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    let candidates: Vec<_> = candidates.into_iter().collect();
    suggestion(word, &candidates).or_else(|| choices(word, &candidates))
}

/// Asks about the candidates that `word` may mean or be short for, if there are any.
pub(crate) fn suggestion(word: &str, candidates: &[&str]) -> Option<String> {
    let mut names = meant(word, candidates);
    let own = words(word);
    // `Rule` is a slip from `Role`, and the last word of `RecordRule`.
    let is_alone = names.is_empty();
    let completes = |name: &&str| {
        let other = words(name);
        !own.is_empty() && (other.ends_with(&own) || is_alone && other.starts_with(&own))
    };
    let longer = candidates.iter().copied().filter(|name| !names.contains(name));
    let longer = sorted(longer.filter(completes));
    if names.len() + longer.len() <= SUGGESTED {
        names.extend(longer);
    }
    (!names.is_empty()).then(|| format!("did you mean {}?", listed(&names, "or")))
}

/// Lists the candidates, or of many those that are most like `word`.
pub(crate) fn choices(word: &str, candidates: &[&str]) -> Option<String> {
    let mut names = sorted(candidates.iter().copied());
    let all = names.len();
    if all == 0 {
        return None;
    }
    if names.iter().map(|name| name.len()).sum::<usize>() + 4 * all <= LISTED_BYTES {
        let opening = if all == 1 { "the only choice is" } else { "the choices are" };
        return Some(format!("{opening} {}", listed(&names, "and")));
    }
    let word = words(word).concat();
    names.sort_by_cached_key(|name| strsim::osa_distance(&word, &words(name).concat()));
    let mut bytes = 0;
    let fitting = names.into_iter().take(SAMPLED).take_while(|name| {
        let has_room = bytes < LISTED_BYTES / 2;
        bytes += name.len();
        has_room
    });
    Some(format!("the {all} choices include {}", listed(&sorted(fitting), "and")))
}

/// The candidates that are `word` in another spelling or in other words, or else a slip from it.
pub(crate) fn meant<'a>(word: &str, candidates: &[&'a str]) -> Vec<&'a str> {
    let own = words(word);
    let (letters, sense) = (own.concat(), meaning(&own));
    let gap = |name: &'a str| {
        let other = words(name);
        let gap = match strsim::osa_distance(&letters, &other.concat()) {
            0 => Gap::Spelling,
            _ if meaning(&other) == sense => Gap::Wording,
            edits if edits <= slips(&own, &other) => Gap::Edits(edits),
            _ => return None,
        };
        Some((gap, name))
    };
    let close: Vec<_> = candidates.iter().copied().filter_map(gap).collect();
    let least = close.iter().map(|(gap, _)| gap).min();
    let closest = close.iter().filter(|(gap, _)| Some(gap) == least).map(|(_, name)| *name);
    sorted(closest).into_iter().take(SUGGESTED).collect()
}

/// What lies between two names, from the least.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    /// Letter case, separators or a plural in `ies`.
    Spelling,
    /// Synonyms, or the order of the words.
    Wording,
    Edits(usize),
}

/// How many edits may pass for a slip. Words that both names have do not buy a second one:
/// `owner_id` is no nearer to `order_id` than `owner` is to `order`.
fn slips(one: &[String], other: &[String]) -> usize {
    let letters = |of: &[String], without: &[String]| -> usize {
        of.iter().filter(|word| !without.contains(word)).map(|word| word.chars().count()).sum()
    };
    match (letters(one, &[]) + letters(other, &[]), letters(one, other) + letters(other, one)) {
        (_, 11..) => 2,
        (5.., _) => 1,
        _ => 0,
    }
}

/// The words of a name in lower case: `TaskCategories` and `task_category` have the same two.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut follows_lower) = (String::new(), false);
    for each in name.chars().take(COMPARED) {
        if matches!(each, '_' | '-' | '.') {
            spaced.push(' ');
        } else {
            spaced.extend((follows_lower && each.is_uppercase()).then_some(' '));
            spaced.extend(each.to_lowercase());
        }
        follows_lower = each.is_lowercase();
    }
    let singular = |word: &str| match word.strip_suffix("ies") {
        Some(stem) if synonyms(word).is_none() => format!("{stem}y"),
        _ => word.to_owned(),
    };
    spaced.split_whitespace().map(singular).collect()
}

fn synonyms(word: &str) -> Option<&'static [&'static str]> {
    SYNONYMS.iter().copied().find(|set| set.contains(&word))
}

fn meaning(words: &[String]) -> Vec<&str> {
    let usual = |word| synonyms(word).and_then(|set| set.first().copied()).unwrap_or(word);
    let mut meaning: Vec<_> = words.iter().map(String::as_str).map(usual).collect();
    meaning.sort_unstable();
    meaning
}

fn sorted<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut names: Vec<_> = names.collect();
    names.sort_unstable();
    names.dedup();
    names
}

/// Names in backticks, each cut short and on one line, with `conjunction` before the last.
fn listed(names: &[&str], conjunction: &str) -> String {
    let mut names: Vec<_> = names.iter().map(|name| shown(name)).collect();
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} {conjunction} {last}", names.join(", ")) }
}

/// The user's input in backticks, cut short and kept on one line.
pub(crate) fn shown(input: &str) -> String {
    let mut chars = input.chars().map(|each| if each.is_control() { ' ' } else { each });
    let start: String = chars.by_ref().take(COMPARED).collect();
    let rest = if chars.next().is_some() { "..." } else { "" };
    format!("`{start}{rest}`")
}
