//! Keeping text from a peer harmless.

/// Whether a character can move a cursor, start an escape sequence or reorder a line.
fn is_hazard(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{200e}' | '\u{200f}')
}

/// `text` on one line, with nothing that a terminal or a header would act on.
pub fn printable(text: &str) -> String {
    text.chars().map(|character| if is_hazard(character) { ' ' } else { character }).collect()
}

/// The start of what a peer said, in quotes, fit for an error message.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 160;
    let text = text.trim();
    let shown = truncated(text, LONGEST);
    format!("\"{}{}\"", printable(shown), if shown.len() < text.len() { "..." } else { "" })
}

/// At most `bytes` bytes of `text`, cut between characters.
pub fn truncated(text: &str, bytes: usize) -> &str {
    let end = (0..=bytes.min(text.len())).rev().find(|end| text.is_char_boundary(*end));
    &text[..end.unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_codes_and_line_breaks_become_spaces() {
        assert_eq!(quoted("a\x1b[2J\r\nb\u{9b}\u{202e}é"), "\"a [2J  b  é\"");
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        assert_eq!(truncated("ééé", 5), "éé");
        assert!(quoted(&"é".repeat(500)).ends_with("é...\""));
    }
}
