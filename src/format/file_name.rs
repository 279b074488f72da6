//! The names of the files in a database's directory.

use std::ffi::OsStr;
use std::fmt;

/// How the names of the files with [kept changes](crate::history) begin.
pub(crate) const CHANGES_PREFIX: &str = "CHANGES-";

/// Whether it is the name of such a file, and not of somebody's `CHANGES-1.2.md`.
pub(crate) fn is_of_changes(name: &str) -> bool {
    let Some(rest) = name.strip_prefix(CHANGES_PREFIX) else { return false };
    let begins_with_id = rest
        .split_once('-')
        .is_some_and(|(id, _)| id.len() == 16 && u64::from_str_radix(id, 16).is_ok());
    begins_with_id || rest.starts_with("start_") || matches!(rest, "HEAD" | "HEAD.next")
}

/// Logs, tables and MANIFESTs are numbered from one counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FileNumber(pub(crate) u64);

impl FileNumber {
    /// Leaves the counter room to grow from any number that is accepted from disk.
    pub(crate) const MAX: Self = Self(1 << 62);
}

/// What a table's name ends in. Most engines read both, but Java's iq80 port finds only `.sst`, and
/// rusty-leveldb only `.ldb`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum TableSuffix {
    #[default]
    Ldb,
    Sst,
}

impl TableSuffix {
    pub(crate) fn name(self, number: FileNumber) -> FileName {
        match self {
            Self::Ldb => FileName::Table(number),
            Self::Sst => FileName::OldTable(number),
        }
    }
}

/// A file that belongs to the database. Anything else in the directory is left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum FileName {
    Current,
    Lock,
    /// `LOG`, the diagnostics of C++ LevelDB and of the C library.
    Diagnostics,
    OldDiagnostics,
    Manifest(FileNumber),
    Log(FileNumber),
    Table(FileNumber),
    /// A table with the `.sst` suffix of LevelDB before 1.14, and of Java's iq80 port.
    OldTable(FileNumber),
    /// The next `CURRENT`, before it is renamed.
    Temporary(FileNumber),
    /// goleveldb's `CURRENT.<n>`: its next `CURRENT`, which names the MANIFEST of that number. It
    /// follows this file in place of a `CURRENT` that names a lower one.
    PendingCurrent(FileNumber),
    /// goleveldb's `CURRENT.bak`: the `CURRENT` before. It follows this file if `CURRENT` is unusable.
    PreviousCurrent,
    /// goleveldb's `.tmp`: part of a copy of a table that its recovery was rebuilding. These are
    /// numbered from a counter of their own.
    PartialTable(u64),
}

impl FileName {
    pub(crate) fn parse(name: &OsStr) -> Option<Self> {
        let number = |digits: &str| {
            // Only the spelling that `Display` gives back, so that `7.log` is a stranger.
            let canonical = digits.bytes().all(|byte| byte.is_ascii_digit())
                && (digits.len() == 6 || digits.len() > 6 && !digits.starts_with('0'));
            let number = FileNumber(digits.parse().ok()?);
            (canonical && number <= FileNumber::MAX).then_some(number)
        };
        match name.to_str()? {
            "CURRENT" => Some(Self::Current),
            "CURRENT.bak" => Some(Self::PreviousCurrent),
            "LOCK" => Some(Self::Lock),
            "LOG" => Some(Self::Diagnostics),
            "LOG.old" => Some(Self::OldDiagnostics),
            name => match name.split_once('.') {
                None => number(name.strip_prefix("MANIFEST-")?).map(Self::Manifest),
                Some(("CURRENT", digits)) => {
                    let pending = Self::PendingCurrent(number(&format!("{digits:0>6}"))?);
                    (pending.to_string() == name).then_some(pending)
                }
                Some((digits, "log")) => number(digits).map(Self::Log),
                Some((digits, "ldb")) => number(digits).map(Self::Table),
                Some((digits, "sst")) => number(digits).map(Self::OldTable),
                Some((digits, "dbtmp")) => number(digits).map(Self::Temporary),
                Some((digits, "tmp")) => number(digits).map(|number| Self::PartialTable(number.0)),
                Some(_) => None,
            },
        }
    }

    pub(crate) fn number(self) -> Option<FileNumber> {
        match self {
            Self::Current
            | Self::Lock
            | Self::Diagnostics
            | Self::OldDiagnostics
            | Self::PreviousCurrent
            | Self::PartialTable(_) => None,
            Self::Manifest(number)
            | Self::Log(number)
            | Self::Table(number)
            | Self::OldTable(number)
            | Self::Temporary(number)
            | Self::PendingCurrent(number) => Some(number),
        }
    }

    pub(crate) fn is_table(self) -> bool {
        self.table_suffix().is_some()
    }

    pub(crate) fn table_suffix(self) -> Option<TableSuffix> {
        match self {
            Self::Table(_) => Some(TableSuffix::Ldb),
            Self::OldTable(_) => Some(TableSuffix::Sst),
            _ => None,
        }
    }

    /// Whether some engine may learn from this file which MANIFEST to read.
    pub(crate) fn names_manifest(self) -> bool {
        matches!(self, Self::Current | Self::PendingCurrent(_) | Self::PreviousCurrent)
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Current => f.write_str("CURRENT"),
            Self::Lock => f.write_str("LOCK"),
            Self::Diagnostics => f.write_str("LOG"),
            Self::OldDiagnostics => f.write_str("LOG.old"),
            Self::Manifest(number) => write!(f, "MANIFEST-{:06}", number.0),
            Self::Log(number) => write!(f, "{:06}.log", number.0),
            Self::Table(number) => write!(f, "{:06}.ldb", number.0),
            Self::OldTable(number) => write!(f, "{:06}.sst", number.0),
            Self::Temporary(number) => write!(f, "{:06}.dbtmp", number.0),
            Self::PendingCurrent(number) => write!(f, "CURRENT.{}", number.0),
            Self::PreviousCurrent => f.write_str("CURRENT.bak"),
            Self::PartialTable(number) => write!(f, "{number:06}.tmp"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_round_trip_and_strangers_are_not_claimed() {
        let parse = |name: &str| FileName::parse(name.as_ref());
        for name in ["CURRENT", "LOG.old", "MANIFEST-000000", "000003.log", "1234567.sst"] {
            assert_eq!(parse(name).unwrap().to_string(), name);
        }
        for name in ["CURRENT.bak", "CURRENT.0", "CURRENT.12", "CURRENT.1234567", "000001.tmp"] {
            assert_eq!(parse(name).unwrap().to_string(), name);
        }
        for name in ["CURRENT.", "CURRENT.012", "CURRENT.old", "CURRENT.1.bak", "1.tmp"] {
            assert_eq!(parse(name), None, "{name}");
        }
        for name in ["2024.log", "+00001.log", "0000001.ldb", "000001.ldb.tmp"] {
            assert_eq!(parse(name), None, "{name}");
        }
    }
}
