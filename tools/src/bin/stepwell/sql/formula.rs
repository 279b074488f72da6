//! Keeping a spreadsheet from running text in CSV as a formula, in a way that an import can undo.
//!
//! The dumps write `\x3d` for `=`, and say so in their header. Here the header is the columns' names,
//! and an import must take the backslashes of other files literally. So a sign gets an apostrophe
//! before it, also one that has apostrophes already, and an import removes one.

use stepwell_tools::escape;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Formulas {
    Guarded,
    Verbatim,
}

impl Formulas {
    pub(super) fn guard(self, text: &str) -> String {
        let mut guarded = String::with_capacity(text.len());
        let mut done = 0;
        for sign in self.signs(text) {
            guarded += &text[done..sign];
            guarded.push('\'');
            done = sign;
        }
        guarded + &text[done..]
    }

    pub(super) fn unguard(self, text: &str) -> String {
        let mut plain = String::with_capacity(text.len());
        let mut done = 0;
        for sign in self.signs(text) {
            let before = &text[done..sign];
            plain += before.strip_suffix('\'').unwrap_or(before);
            done = sign;
        }
        plain + &text[done..]
    }

    fn signs(self, text: &str) -> impl Iterator<Item = usize> {
        escape::formula_starts(if self == Self::Guarded { text } else { "" }, &['"', '\''])
    }
}

#[cfg(test)]
mod tests {
    use super::Formulas::Guarded;
    use super::*;

    #[test]
    fn any_text_comes_back_from_a_cell_that_starts_no_formula() {
        let alphabet = ['=', '＠', '\'', '"', ';', ' ', 'a'];
        for number in 0..7_usize.pow(5) {
            let text: String =
                (0..5).map(|place| alphabet[number / 7_usize.pow(place) % 7]).collect();
            let cell = Guarded.guard(&text);
            assert_eq!(escape::formula_starts(&cell, &['"']).next(), None, "{cell}");
            assert_eq!(Guarded.unguard(&cell), text);
        }
    }
}
