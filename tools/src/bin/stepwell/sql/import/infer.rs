//! The table for a file. A column is text unless every cell of it is plainly something else.

use std::collections::HashSet;
use std::io::Read;

use stepwell_query::{Table, Type};
use stepwell_tools::exit::{Outcome, note};

use super::header;
use super::options::Import;
use super::sheet::{Sheet, shown};
use crate::sql::number::{self, Notation};

/// What all the cells of a column have been so far, but for the nulls.
#[derive(Clone)]
struct Evidence {
    cells: u64,
    numbers: u64,
    /// The first cell that is no number, with its line.
    first_other: Option<(u64, String)>,
    are_integers: bool,
    are_floats: bool,
    are_booleans: bool,
    /// Whether they would be numbers with `--decimal .` and with `--decimal ,`.
    would_be_numbers: [bool; 2],
}

impl Evidence {
    const NONE: Self = Self {
        cells: 0,
        numbers: 0,
        first_other: None,
        are_integers: true,
        are_floats: true,
        are_booleans: true,
        would_be_numbers: [true; 2],
    };

    fn add(&mut self, line: u64, text: &str, notation: Notation) {
        self.cells += 1;
        self.are_booleans &=
            text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false");
        let fit = number::fit(text, notation);
        self.are_integers &= fit.is_integer;
        self.are_floats &= fit.is_float;
        if fit.is_integer || fit.is_float {
            self.numbers += 1;
        } else if self.first_other.is_none() {
            self.first_other = Some((line, shown(text)));
        }
        let others = [Notation::DecimalPoint, Notation::DecimalComma];
        for (would_be, other) in self.would_be_numbers.iter_mut().zip(others) {
            *would_be = *would_be && number::fit(text, other).is_float;
        }
    }

    fn kind(&self) -> Type {
        match self {
            Self { cells: 0, .. } => Type::Text,
            Self { are_integers: true, .. } => Type::Integer,
            Self { are_floats: true, .. } => Type::Float,
            Self { are_booleans: true, .. } => Type::Boolean,
            _ => Type::Text,
        }
    }

    /// Says why the column `name` is text, if the user is likely to expect numbers.
    fn note_doubt(&self, name: &str) {
        let Some((line, cell)) = &self.first_other else { return };
        let advice = match self.would_be_numbers.contains(&true) {
            true => "; --decimal reads such numbers",
            false if self.numbers >= self.cells.div_ceil(2) => "",
            false => return,
        };
        let name = shown(name);
        note(format_args!("the column {name} is text, because of `{cell}` on line {line}{advice}"));
    }
}

/// Reads all of `input`. The table has no key, and a nullable column for each name in the header.
pub(super) fn table(input: Box<dyn Read>, args: &Import) -> Outcome<Table> {
    let mut sheet = Sheet::open(input, &args.options, None)?;
    let names: Vec<_> = sheet.names().map(header::name_in).collect();
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(name.to_ascii_lowercase())) {
        return Err(sheet.repeated(name));
    }
    let mut evidence = vec![Evidence::NONE; names.len()];
    while let Some(row) = sheet.next()? {
        let converter = sheet.converter();
        for (evidence, cell) in evidence.iter_mut().zip(&row.cells) {
            if !converter.is_null(cell, Type::Float) {
                evidence.add(row.line, cell.text.trim(), converter.notation());
            }
        }
    }
    let mut table = Table::new(&args.table);
    for (name, evidence) in names.iter().zip(evidence) {
        evidence.note_doubt(name);
        table = table.nullable(name, evidence.kind());
    }
    Ok(table)
}
