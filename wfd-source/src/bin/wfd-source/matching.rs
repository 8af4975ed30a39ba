//! Which display a person means. Anyone can announce any name, so doubt is never settled silently.

use wfd_link::Sighting;

use crate::remembered::Remembered;

#[derive(Debug, PartialEq)]
pub enum Verdict<'a> {
    Nobody,
    One(&'a Sighting),
    Ambiguous(Vec<&'a Sighting>),
    /// It has the name of a remembered display, and another identity.
    Changed(&'a Sighting),
}

pub fn folded(name: &str) -> String {
    name.replace('’', "'").split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// mDNS gives the second device of one name a number, as in `TV (2)`.
fn unnumbered(name: &str) -> String {
    let number = name
        .strip_suffix(')')
        .and_then(|name| name.rsplit_once(" ("))
        .filter(|(_, number)| number.parse::<u32>().is_ok());
    folded(number.map_or(name, |(name, _)| name))
}

impl Remembered {
    pub fn is(&self, display: &Sighting) -> bool {
        self.link == display.link && self.id.eq_ignore_ascii_case(&display.id)
    }

    pub fn has_name_of(&self, display: &Sighting) -> bool {
        self.link == display.link && unnumbered(&self.name) == unnumbered(&display.name)
    }

    pub fn has_alias(&self, alias: &str) -> bool {
        self.alias.as_deref().is_some_and(|own| folded(own) == folded(alias))
    }
}

pub fn has_changed(display: &Sighting, known: &[Remembered]) -> bool {
    !known.iter().any(|known| known.is(display))
        && known.iter().any(|known| known.has_name_of(display))
}

pub fn judge<'a>(query: &str, seen: &'a [Sighting], known: &[Remembered]) -> Verdict<'a> {
    let (wanted, aliased) = (folded(query), known.iter().find(|known| known.has_alias(query)));
    let tests: [&dyn Fn(&Sighting) -> bool; 5] = [
        &|display| aliased.is_some_and(|known| known.is(display)),
        &|display| aliased.is_some_and(|known| known.has_name_of(display)),
        &|display| display.address == wanted.replace('-', ":"),
        &|display| folded(&display.name) == wanted || unnumbered(&display.name) == wanted,
        &|display| folded(&display.name).contains(&wanted),
    ];
    let tests = &tests[..if aliased.is_some() { 2 } else { 5 }];
    let mut matches =
        tests.iter().map(|test| seen.iter().filter(|display| test(display)).collect::<Vec<_>>());
    let matches = matches.find(|matches| !matches.is_empty()).unwrap_or_default();
    let is_known = |display: &Sighting| known.iter().any(|known| known.is(display));
    match matches[..] {
        [] => Verdict::Nobody,
        [only] if has_changed(only, known) => Verdict::Changed(only),
        [only] => Verdict::One(only),
        // One television on both links, of which the person has chosen one before.
        [a, b]
            if a.link != b.link
                && folded(&a.name) == folded(&b.name)
                && is_known(a) != is_known(b) =>
        {
            Verdict::One(if is_known(a) { a } else { b })
        }
        _ => Verdict::Ambiguous(matches),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn display(name: &str, host: u8) -> Sighting {
        let mut display = Sighting::at(([10, 0, 0, host], 7250).into());
        display.name = name.into();
        display
    }

    #[test]
    fn a_whole_name_wins_over_a_part_and_twins_are_never_chosen_between() {
        let seen =
            [display("TV", 1), display("Ann’s  TV", 2), display("Den", 3), display("Den (2)", 4)];
        assert_eq!(judge("tv", &seen, &[]), Verdict::One(&seen[0]));
        assert_eq!(judge("ann's tv", &seen, &[]), Verdict::One(&seen[1]));
        assert_eq!(judge("den (2)", &seen, &[]), Verdict::One(&seen[3]));
        assert_eq!(
            judge("Den", &seen, &[Remembered::of(&seen[2])]),
            Verdict::Ambiguous(vec![&seen[2], &seen[3]])
        );
        assert_eq!(judge("attic", &seen, &[]), Verdict::Nobody);
    }

    #[test]
    fn an_alias_follows_the_identity_and_a_new_identity_is_noticed() {
        let known = [Remembered { alias: Some("Big".into()), ..Remembered::of(&display("TV", 1)) }];
        let (renamed, impostor) = ([display("Lounge", 1), display("Big", 2)], [display("TV", 2)]);
        assert_eq!(judge("big", &renamed, &known), Verdict::One(&renamed[0]));
        assert!(
            ["big", "TV", "t"]
                .iter()
                .all(|query| judge(query, &impostor, &known) == Verdict::Changed(&impostor[0]))
        );
    }
}
