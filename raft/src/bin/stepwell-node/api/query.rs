//! The parameters of a URL. One that is unknown is refused: ignoring `prefx=a` would widen a delete.

use super::error::{ApiError, Result};
use super::percent;

pub(super) struct Query {
    parameters: Vec<(&'static str, Vec<u8>)>,
}

impl Query {
    /// Each of `known` may be given once.
    pub(super) fn parse(text: &str, known: &[&'static str]) -> Result<Self> {
        let mut parameters = Vec::new();
        for parameter in text.split('&').filter(|parameter| !parameter.is_empty()) {
            let (given, value) = parameter.split_once('=').unzip();
            let given = given.unwrap_or(parameter);
            let name =
                *known.iter().find(|&&it| it == given).ok_or_else(|| unknown(given, known))?;
            let value =
                value.ok_or_else(|| ApiError::invalid(format!("`{name}` needs a value")))?;
            if parameters.iter().any(|(other, _)| *other == name) {
                return Err(ApiError::invalid(format!("`{name}` is given twice")));
            }
            parameters.push((name, percent::decode_query(value)?));
        }
        Ok(Self { parameters })
    }

    pub(super) fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.parameters.iter().find(|(it, _)| *it == name).map(|(_, value)| &value[..])
    }

    /// False if it is absent.
    pub(super) fn boolean(&self, name: &str) -> Result<bool> {
        match self.bytes(name) {
            Some(b"true") => Ok(true),
            Some(b"false") | None => Ok(false),
            Some(_) => Err(ApiError::invalid(format!("`{name}` must be true or false"))),
        }
    }

    pub(super) fn positive_number(&self, name: &str) -> Result<Option<u64>> {
        let Some(digits) = self.bytes(name) else { return Ok(None) };
        match String::from_utf8_lossy(digits).parse() {
            Ok(number @ 1..) => Ok(Some(number)),
            _ => Err(ApiError::invalid(format!("`{name}` must be a whole number above zero"))),
        }
    }
}

fn unknown(name: &str, known: &[&str]) -> ApiError {
    let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    ApiError::invalid(format!("unknown parameter `{name}`; this route takes {known}"))
}
