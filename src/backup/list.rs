//! The list of one backup's files, in the SFV format: each line is a path and its CRC-32.

use std::fmt::Write;

use crate::error::{Error, Result};
use crate::format::file_name::FileName;

/// The store's directory for tables, which backups share.
pub(super) const TABLES: &str = "tables";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct StoredFile {
    /// The name in a database.
    pub(super) name: FileName,
    pub(super) crc: u32,
}

impl StoredFile {
    /// A table's checksum is part of its name here, since numbers repeat after a restore.
    pub(super) fn stored_name(&self) -> String {
        if self.name.is_table() {
            format!("{:08x}-{}", self.crc, self.name)
        } else {
            self.name.to_string()
        }
    }

    /// Relative to the store.
    pub(super) fn path(&self, id: u64) -> String {
        let directory = if self.name.is_table() { TABLES.into() } else { directory_name(id) };
        format!("{directory}/{}", self.stored_name())
    }
}

pub(super) fn directory_name(id: u64) -> String {
    format!("backup-{id:06}")
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct FileList {
    /// In seconds since 1970.
    pub(super) created: u64,
    pub(super) files: Vec<StoredFile>,
}

impl FileList {
    pub(super) fn to_text(&self, id: u64) -> String {
        let (created, count) = (self.created, self.files.len());
        let mut text = format!("; stepwell-backup 1\n; created {created}\n; files {count}\n");
        for file in &self.files {
            let _ = writeln!(text, "{} {:08X}", file.path(id), file.crc);
        }
        text
    }

    /// Takes what a copy through Windows or an editor does to the text. A path is only ever
    /// compared with the one that the file must have, so a list cannot lead outside the store.
    pub(super) fn parse(bytes: &[u8], id: u64) -> Result<Self> {
        let text = String::from_utf8_lossy(bytes);
        let (mut list, mut count, mut version) = (Self::default(), None, None);
        for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
            let words: Vec<_> = line.split_whitespace().collect();
            match words[..] {
                [";", "stepwell-backup", value] => version = Some(value),
                [";", "created", value] => list.created = value.parse::<u32>().unwrap_or(0).into(),
                [";", "files", value] => count = value.parse().ok(),
                _ if words.first().is_none_or(|word| word.starts_with(';')) => {}
                _ => list.files.push(parse_file(&words, id).ok_or_else(|| {
                    Error::corruption(format!(
                        "line {number} is not a file of this backup and its CRC-32"
                    ))
                })?),
            }
        }
        if version != Some("1") {
            return Err(Error::corruption(
                "it does not begin as a backup's list of version 1 does",
            ));
        }
        if count != Some(list.files.len()) {
            return Err(Error::corruption("it does not list as many files as it says"));
        }
        Ok(list)
    }
}

fn parse_file(words: &[&str], id: u64) -> Option<StoredFile> {
    let &[path, crc] = words else { return None };
    let path = path.replace('\\', "/");
    let (directory, name) = path.split_once('/')?;
    let name = if directory == TABLES { name.split_once('-')?.1 } else { name };
    let crc = u32::from_str_radix(crc, 16).ok().filter(|_| crc.len() == 8)?;
    Some(StoredFile { name: FileName::parse(name.as_ref())?, crc })
        .filter(|file| file.path(id) == path)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::file_name::FileNumber;

    #[test]
    fn a_list_survives_windows_and_no_cut_or_foreign_path_passes() {
        let table = StoredFile { name: FileName::Table(FileNumber(5)), crc: 0xcbf4_3926 };
        let list = FileList {
            created: 9,
            files: vec![table, StoredFile { name: FileName::Current, crc: 1 }],
        };
        let text = list.to_text(3);
        assert!(
            text.ends_with("tables/cbf43926-000005.ldb CBF43926\nbackup-000003/CURRENT 00000001\n")
        );
        let edited = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n").replace('/', "\\"));
        assert_eq!(FileList::parse(edited.as_bytes(), 3).unwrap(), list);
        assert!(
            (0..text.len() - 1).all(|len| FileList::parse(&text.as_bytes()[..len], 3).is_err())
        );
        assert!(FileList::parse(text.replace("backup-000003/", "../").as_bytes(), 3).is_err());
    }
}
