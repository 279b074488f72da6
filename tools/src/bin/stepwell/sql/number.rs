//! Numbers from text. Whatever could be read as the wrong number is refused, with the reason.

use std::borrow::Cow;

/// How many significant digits every `f64` keeps.
const FLOAT_DIGITS: usize = f64::DIGITS as usize;

/// What points and commas mean in a number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notation {
    /// `1234.5`
    Plain,
    /// The same, in a file that may come from a country where `1.234` is over a thousand.
    Doubtful,
    /// `1,234.5`
    DecimalPoint,
    /// `1.234,5`
    DecimalComma,
}

type Refusal = &'static str;

const NEEDS_DECIMAL: Refusal =
    "needs --decimal , or --decimal . to say which mark is the decimal one";

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// Whether `whole` is digits in groups of three, with one of the `marks` between them.
fn is_grouped(whole: &str, marks: &[char]) -> bool {
    let Some((first, rest)) = unsigned(whole).split_once(marks) else { return false };
    is_digits(first)
        && first.len() <= 3
        && !first.starts_with('0')
        && rest.split(marks).all(|group| group.len() == 3 && is_digits(group))
}

/// `text` as Rust would write it.
fn plain(text: &str, notation: Notation) -> Result<Cow<'_, str>, Refusal> {
    if let Some(magnitude) = text.strip_prefix('−') {
        return Ok(plain(&format!("-{magnitude}"), notation)?.into_owned().into());
    }
    let (decimal, thousands) = match notation {
        Notation::DecimalPoint => ('.', ','),
        Notation::DecimalComma => (',', '.'),
        Notation::Doubtful if is_grouped(text, &['.']) => return Err(NEEDS_DECIMAL),
        _ if text.contains(',') && unsigned(text).split([',', '.']).all(is_digits) => {
            return Err(NEEDS_DECIMAL);
        }
        _ => return Ok(text.into()),
    };
    let marks = [thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’'];
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    if fraction.contains(marks) || whole.contains(marks) && !is_grouped(whole, &marks) {
        return Err("is not a number with the mark that --decimal names");
    }
    Ok((whole.replace(marks, "") + &fraction.replace(decimal, ".")).into())
}

pub(super) fn integer(text: &str, notation: Notation) -> Result<i64, Refusal> {
    // `1.000` is as likely a thousand as one, whatever the file's delimiter.
    let notation = if notation == Notation::Plain { Notation::Doubtful } else { notation };
    let text = plain(text, notation)?;
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    if !is_digits(unsigned(whole)) || fraction.bytes().any(|digit| digit != b'0') {
        return Err("is not an integer");
    }
    whole.parse().map_err(|_| "does not fit in a 64-bit integer")
}

pub(super) fn float(text: &str, notation: Notation) -> Result<f64, Refusal> {
    let text = plain(text, notation)?;
    let float = text.parse().ok().filter(|float: &f64| !float.is_nan()).ok_or("is not a number")?;
    let digits = significant_digits(&text);
    if !digits.is_empty() && (float == 0.0 || float.is_infinite()) {
        return Err("is outside the range of a float");
    }
    let is_whole = is_digits(unsigned(&text));
    if is_whole
        && digits.len() > FLOAT_DIGITS
        && significant_digits(&format!("{float:.0}")) != digits
    {
        return Err("has more digits than a float holds");
    }
    Ok(float)
}

fn significant_digits(text: &str) -> String {
    let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
    let digits: String = mantissa.chars().filter(char::is_ascii_digit).collect();
    digits.trim_matches('0').into()
}

/// What text can be stored as, if nothing says that it is a number.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    pub(super) is_integer: bool,
    pub(super) is_float: bool,
}

/// Postcodes, telephone numbers, long ids and product codes such as `12E3` fit neither.
pub(super) fn fit(text: &str, notation: Notation) -> Fit {
    let Ok(text) = plain(text, notation) else { return Fit::default() };
    let magnitude = text.strip_prefix('-').unwrap_or(&text);
    let has_leading_zero = matches!(magnitude.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if has_leading_zero || !magnitude.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
        return Fit::default();
    }
    let is_whole = is_digits(magnitude);
    let is_integer = is_whole && text.parse::<i64>().is_ok();
    let keeps_digits = |float: f64| {
        let digits = significant_digits(&text);
        digits.len() <= FLOAT_DIGITS || digits == significant_digits(&format!("{float:e}"))
    };
    let is_float = (is_integer || magnitude.contains(['.', '+', '-']))
        && float(&text, Notation::Plain).is_ok_and(keeps_digits);
    Fit { is_integer, is_float }
}

#[cfg(test)]
mod tests {
    use super::Notation::*;
    use super::*;

    #[test]
    fn an_integer_is_read_exactly_or_refused() {
        for (text, expected) in
            [("+7", 7), ("007", 7), ("-12.00", -12), ("−3", -3), ("-9223372036854775808", i64::MIN)]
        {
            assert_eq!(integer(text, Plain), Ok(expected));
        }
        for text in [
            "",
            "-",
            "1.5",
            "1.000",
            "1,000",
            "1e3",
            "1.2E+15",
            "9223372036854775808",
            "0x1f",
            "1 2",
            "--1",
        ] {
            assert!(integer(text, Plain).is_err(), "{text}");
        }
        assert_eq!(integer("1.000", DecimalComma), Ok(1000));
        assert_eq!(integer("1.000", DecimalPoint), Ok(1));
    }

    #[test]
    fn marks_mean_only_what_the_notation_says() {
        for (text, notation, expected) in [
            ("1.234", Plain, Some(1.234)),
            ("1.234", Doubtful, None),
            ("0.234", Doubtful, Some(0.234)),
            ("1,234", Plain, None),
            ("1,234", DecimalComma, Some(1.234)),
            ("-1,234,567.5", DecimalPoint, Some(-1_234_567.5)),
            ("1\u{a0}234,5", DecimalComma, Some(1234.5)),
            ("1.5", DecimalComma, None),
            ("1,5", DecimalPoint, None),
            ("1,234.5", DecimalComma, None),
            ("1,2,3", DecimalComma, None),
        ] {
            assert_eq!(float(text, notation).ok(), expected, "{text}");
        }
    }

    #[test]
    fn a_float_is_never_another_number() {
        for text in ["nan", "1e999", "1e-999", "9007199254740993", "12%", "$5"] {
            assert!(float(text, Plain).is_err(), "{text}");
        }
        assert_eq!(float("9007199254740992", Plain), Ok(9_007_199_254_740_992.0));
        assert_eq!(float("-Inf", Plain), Ok(f64::NEG_INFINITY));
    }

    #[test]
    fn what_may_be_a_code_fits_no_number() {
        let fits = |text| {
            let Fit { is_integer, is_float } = fit(text, Plain);
            (is_integer, is_float)
        };
        for text in [
            "007",
            "+49",
            "12E3",
            "inf",
            "2024-01",
            "10000000000000000000",
            "0.12345678901234567891",
        ] {
            assert_eq!(fits(text), (false, false), "{text}");
        }
        for text in ["0.5", "-1e-7", "12.50", "0.30000000000000004"] {
            assert_eq!(fits(text), (false, true), "{text}");
        }
        assert_eq!([fits("0"), fits("9007199254740993")], [(true, true), (true, false)]);
    }
}
