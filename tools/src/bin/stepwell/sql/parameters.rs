//! The values that the command line gives for a statement's parameters.

use clap::{Arg, ArgAction, ArgMatches, Command};
use stepwell_query::Value;
use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome};

use super::number::{self, Notation};

/// `--param` and `--number`, in the order in which they were typed. Clap's derive would lose that.
#[derive(Clone)]
pub(super) struct Parameters {
    values: Vec<Value>,
    used: usize,
}

impl Parameters {
    /// The next `wanted` values.
    pub(super) fn take(&mut self, wanted: usize) -> Outcome<Vec<Value>> {
        let end = self.used + wanted;
        let values = self.values.get(self.used..end).ok_or_else(|| self.mismatch(end))?;
        self.used = end;
        Ok(values.to_vec())
    }

    pub(super) fn check_count(&self, wanted: usize) -> Outcome {
        if wanted == self.values.len() { Ok(()) } else { Err(self.mismatch(wanted)) }
    }

    pub(super) fn check_all_are_used(&self) -> Outcome {
        self.check_count(self.used)
    }

    fn mismatch(&self, wanted: usize) -> Failure {
        let wanted = count(wanted as u64, "parameter");
        let given = count(self.values.len() as u64, "value");
        Failure::usage(format!("the SQL has {wanted}, and --param and --number give {given}"))
    }
}

fn parse_text(text: &str) -> Result<Value, String> {
    Ok(text.into())
}

fn parse_number(text: &str) -> Result<Value, String> {
    let is_whole = text.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit());
    let value = if is_whole {
        number::integer(text, Notation::Plain).map(Value::from)
    } else {
        number::float(text, Notation::Plain).map(Value::from)
    };
    value.map_err(|_| "expected a 64-bit integer or a float, such as 12 or -1.5".into())
}

impl clap::Args for Parameters {
    fn augment_args(command: Command) -> Command {
        let option = |name| Arg::new(name).long(name).action(ArgAction::Append);
        let text = option("param").value_name("TEXT").value_parser(parse_text);
        let number = option("number").value_name("NUMBER").value_parser(parse_number);
        command
            .arg(text.allow_hyphen_values(true).help("Bind this text to the next ? in the SQL"))
            .arg(number.allow_hyphen_values(true).help("Bind this number to the next ? in the SQL"))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Parameters {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut placed = Vec::new();
        for name in ["param", "number"] {
            let values = matches.get_many::<Value>(name).into_iter().flatten();
            placed.extend(matches.indices_of(name).into_iter().flatten().zip(values));
        }
        placed.sort_by_key(|&(place, _)| place);
        Ok(Self { values: placed.into_iter().map(|(_, value)| value.clone()).collect(), used: 0 })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
