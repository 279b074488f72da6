//! Reading CURRENT and a MANIFEST. This needs no comparator.

use std::ffi::OsStr;

use super::lost_edits::prove_lost_edits;
use crate::error::{Error, Result};
use crate::format::file_name::FileName;
use crate::fs::{Directory, Input, Listing};
use crate::version::{ManifestState, VersionEdit};
use crate::wal::{self, Bookmark, Flaw, FlawKind, Item};

/// The MANIFEST that CURRENT names.
pub(crate) fn read_current(dir: &Directory) -> Result<FileName> {
    Ok(parse_current(dir)?.0)
}

/// What follows the name in CURRENT. Other engines take only LF.
pub(crate) fn current_line_end(dir: &Directory) -> Result<Vec<u8>> {
    Ok(parse_current(dir)?.1)
}

fn parse_current(dir: &Directory) -> Result<(FileName, Vec<u8>)> {
    let file = dir.open(FileName::Current)?;
    let mut bytes = [0; 64];
    let len = file.read_at(&mut bytes, 0)?;
    // A checkout on Windows makes the line end CRLF, and a repair by hand drops it.
    let (name, line_end) = bytes[..len].split_at(bytes[..len].trim_ascii_end().len());
    match str::from_utf8(name).ok().and_then(|name| FileName::parse(OsStr::new(name))) {
        Some(manifest @ FileName::Manifest(_)) => Ok((manifest, line_end.to_vec())),
        _ if len == 0 => Err(Error::corruption("it is empty").at(file.path(), 0)),
        _ => Err(Error::corruption("it does not name a MANIFEST").at(file.path(), 0)),
    }
}

/// Gives `visit` each edit with its offset, and an error for each stretch of damage. Returns the
/// torn or zero tail, if there is one.
///
/// Each edit is synced before the next is written, so any flaw before another edit is damage.
pub(crate) fn read_edits(
    reader: &mut wal::Reader,
    mut visit: impl FnMut(Result<(u64, VersionEdit)>) -> Result<()>,
) -> Result<Option<Flaw>> {
    let path = reader.file().path().to_owned();
    let mut worst: Option<Flaw> = None;
    while let Some(item) = reader.next()? {
        let mut flaw = match item {
            Item::Flaw(flaw) => flaw,
            Item::Record { offset, bytes } => match VersionEdit::decode(bytes) {
                Err(error) => Flaw::damaged(error.at(&path, offset)),
                Ok(edit) => {
                    if let Some(hole) = worst.take() {
                        visit(Err(hole.error))?;
                    }
                    visit(Ok((offset, edit)))?;
                    continue;
                }
            },
        };
        if flaw.kind != FlawKind::Damaged && hides_an_edit(reader.file(), &flaw)? {
            flaw.kind = FlawKind::Damaged;
        }
        flaw.keep_if_worse(&mut worst);
    }
    if let Some(damage) = worst.take_if(|flaw| flaw.kind == FlawKind::Damaged) {
        visit(Err(damage.error))?;
    }
    Ok(worst)
}

/// Whether a record starts in the rest of the flaw's block, which the reader passes over.
fn hides_an_edit(file: &Input, flaw: &Flaw) -> Result<bool> {
    let start = flaw.error.offset().unwrap_or_default() + 1;
    let mut rest = vec![0; (start.next_multiple_of(wal::BLOCK_LEN as u64) - start) as usize];
    let len = file.read_at(&mut rest, start)?;
    Ok(wal::holds_fragment(&rest[..len]))
}

/// How a MANIFEST ends. One that is corrupt cannot be read at all, and gives an error instead.
#[derive(Clone, Debug, Default)]
pub(crate) enum End {
    #[default]
    Clean,
    /// In part of an edit, or in zeros, as a crash can leave it.
    Torn(Flaw),
    /// Before an edit that had been synced, as other files prove.
    Truncated(Error),
}

impl End {
    /// Why edits may be missing.
    pub(crate) fn flaw(&self) -> Option<Flaw> {
        match self {
            Self::Clean => None,
            Self::Torn(flaw) => Some(flaw.clone()),
            Self::Truncated(error) => Some(Flaw::damaged(error.clone())),
        }
    }
}

/// A MANIFEST's file, and the place after the last edit that was read.
#[derive(Clone)]
pub(crate) struct Place {
    file: Input,
    bookmark: Bookmark,
}

impl Place {
    /// Whether CURRENT still names this very file.
    pub(crate) fn is_current(&self, dir: &Directory) -> Result<bool> {
        self.is_in(&dir.open(read_current(dir)?)?)
    }

    /// Whether the file still has every edit that was read from it.
    pub(super) fn is_still_whole(&self) -> Result<bool> {
        match Manifest::read(self.file.clone()) {
            Err(error) if error.is_corruption() => Ok(false),
            read => {
                Ok(read?.place.is_some_and(|end| end.bookmark.offset() >= self.bookmark.offset()))
            }
        }
    }

    pub(super) fn is_in(&self, file: &Input) -> Result<bool> {
        Ok(self.file.may_be_same_file(file) && self.bookmark.fits(file)?)
    }
}

/// A MANIFEST, as far as it has been read.
#[derive(Default)]
pub(crate) struct Manifest {
    pub(crate) state: ManifestState,
    pub(crate) end: End,
    /// `None` before anything has been read.
    pub(crate) place: Option<Place>,
}

impl Manifest {
    /// Reads a whole MANIFEST by itself, and so cannot find it [truncated](End::Truncated).
    pub(crate) fn read(file: Input) -> Result<Self> {
        Self::default().read_on(wal::Reader::new(file))
    }

    /// `None` before anything has been read.
    pub(crate) fn file(&self) -> Option<&Input> {
        self.place.as_ref().map(|place| &place.file)
    }

    /// Reads the edits that the current MANIFEST has gained, and says whether it is the file that
    /// was read before. If it is not, or after an error, nothing of the earlier one is kept.
    pub(super) fn update(&mut self, dir: &Directory, listing: &Listing) -> Result<bool> {
        let earlier = std::mem::take(self);
        let file = dir.open(read_current(dir)?)?;
        let (mut manifest, is_same) = match &earlier.place {
            Some(place) if place.is_in(&file)? => {
                let reader = wal::Reader::starting_at(file.clone(), place.bookmark)?;
                (earlier.read_on(reader)?, true)
            }
            _ => (Self::read(file.clone())?, false),
        };
        let tail = manifest.end.flaw();
        if let Some(error) = prove_lost_edits(dir, listing, &file, &manifest.state, tail.as_ref())?
        {
            manifest.end = End::Truncated(error);
        }
        *self = manifest;
        Ok(is_same)
    }

    fn read_on(mut self, mut reader: wal::Reader) -> Result<Self> {
        let tail = read_edits(&mut reader, |edit| {
            self.state.apply(edit?.1);
            Ok(())
        })?;
        check_fields(&self.state, reader.file(), tail.as_ref())?;
        self.end = tail.map_or(End::Clean, End::Torn);
        self.place = Some(Place { file: reader.file().clone(), bookmark: reader.bookmark() });
        Ok(self)
    }
}

/// Fails if the edits of `file`, which `tail` follows, leave out a field that is required.
pub(super) fn check_fields(state: &ManifestState, file: &Input, tail: Option<&Flaw>) -> Result<()> {
    match (state.missing_field(), tail) {
        (None, _) => Ok(()),
        (Some(_), Some(flaw)) => Err(flaw.error.clone()),
        (Some(field), None) => {
            Err(Error::corruption(format!("it has no {field}")).at(file.path(), 0))
        }
    }
}
