//! Which disc a user means by a label or the beginning of an id.

use super::Error;
use crate::units::DiscId;

/// Shorter beginnings of an id are too easily a mistyped label.
const ID_MINIMUM_DIGITS: usize = 4;

/// An exact label comes first; failing that, a label in any case or the beginning of an id.
pub fn choose<'a, T>(
    known: &'a [T],
    name: &str,
    id_and_label: fn(&T) -> (DiscId, &str),
) -> Result<&'a T, Error> {
    let folded = name.trim().to_lowercase();
    let (id, label) = (|disc| id_and_label(disc).0.to_string(), |disc| id_and_label(disc).1);
    let is_id = |disc| folded.len() >= ID_MINIMUM_DIGITS && id(disc).starts_with(&folded);
    let mut fits: Vec<_> =
        known.iter().filter(|disc| label(*disc) == name || is_id(*disc)).collect();
    if fits.is_empty() {
        fits = known.iter().filter(|disc| label(*disc).to_lowercase() == folded).collect();
    }
    match fits[..] {
        [] => Err(Error::UnknownDisc(name.to_owned())),
        [disc] => Ok(disc),
        _ => Err(Error::AmbiguousDisc(
            name.to_owned(),
            Vec::from_iter(fits.into_iter().map(id)).join(", "),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::DiscInfo;
    use crate::units::Fingerprint;

    fn disc(id_byte: u8, label: &str) -> DiscInfo {
        DiscInfo {
            id: DiscId([id_byte; 16]),
            fingerprint: Fingerprint([0; 16]),
            label: label.into(),
            format: "udf".into(),
            size_bytes: 0,
            content_bytes: 0,
            recipe: Vec::new(),
            last_seen: 0,
        }
    }

    fn chosen(name: &str) -> Result<u8, Error> {
        let known = [
            disc(0x11, "Game"),
            disc(0x22, "GAME"),
            disc(0xab, "Twin"),
            disc(0xcd, "Twin"),
            disc(0xef, "Été"),
            disc(0x99, "1111"),
        ];
        choose(&known, name, |it| (it.id, &it.label)).map(|disc| disc.id.0[0])
    }

    #[test]
    fn disc_is_found_by_label_in_any_case_or_by_the_start_of_its_id() {
        for (name, id_byte) in [("GAME", 0x22), ("éTÉ", 0xef), ("ABAB", 0xab), ("11111", 0x11)] {
            assert_eq!(chosen(name).unwrap(), id_byte, "{name}");
        }
    }

    #[test]
    fn name_that_fits_several_discs_chooses_none() {
        for name in ["Twin", "game", "1111"] {
            assert!(matches!(chosen(name), Err(Error::AmbiguousDisc(..))), "{name}");
        }
    }

    #[test]
    fn too_little_of_an_id_fits_nothing() {
        for name in ["", "a", "aba"] {
            assert!(matches!(chosen(name), Err(Error::UnknownDisc(_))), "{name}");
        }
    }
}
