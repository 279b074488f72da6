//! The suites and their names.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Suite {
    Warm,
    Hard,
    Large,
    Shapes,
    OneShape(Shape),
}

impl Suite {
    fn all() -> impl Iterator<Item = Self> {
        let whole = [Self::Warm, Self::Hard, Self::Large, Self::Shapes];
        whole.into_iter().chain(Shape::ALL.map(Self::OneShape))
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Warm => f.write_str("warm"),
            Self::Hard => f.write_str("hard"),
            Self::Large => f.write_str("large"),
            Self::Shapes => f.write_str("shapes"),
            Self::OneShape(shape) => write!(f, "shapes:{}", shape.name()),
        }
    }
}

impl FromStr for Suite {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::all().find(|suite| suite.to_string() == name).ok_or_else(|| {
            let names: Vec<_> = Self::all().map(|suite| suite.to_string()).collect();
            format!("the suites are {}", names.join(", "))
        })
    }
}

/// The keys and values of one part of the suite `shapes`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Values1K,
    Values4K,
    Prefix,
    Hashed,
    Values100K,
    Real,
}

impl Shape {
    pub(super) const ALL: [Self; 6] =
        [Self::Values1K, Self::Values4K, Self::Prefix, Self::Hashed, Self::Values100K, Self::Real];

    /// As it follows `--suite=shapes:`.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Values1K => "1k",
            Self::Values4K => "4k",
            Self::Prefix => "prefix",
            Self::Hashed => "hashed",
            Self::Values100K => "100k",
            Self::Real => "real",
        }
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Values1K => "1 KB values",
            Self::Values4K => "4 KB values",
            Self::Prefix => "64-byte prefix",
            Self::Hashed => "hashed keys",
            Self::Values100K => "100 KB values",
            Self::Real => "real values",
        }
    }
}
