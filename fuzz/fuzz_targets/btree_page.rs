//! A B+ tree whose pages have the fuzzer's bytes in them, under right checksums.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_testkit::forge_tree::{Forgery, HEADER, Part, exercise};

#[derive(Arbitrary, Debug)]
enum Place {
    Header(u8),
    NearTheStart(u8),
    Anywhere(u16),
    Record { index: u8, offset: u8 },
    Payload { index: u8, offset: u8 },
}

#[derive(Arbitrary, Debug)]
enum Edit<'a> {
    Bytes {
        page: u8,
        place: Place,
        bytes: &'a [u8],
    },
    /// The number of a page that exists, or nearly.
    Link {
        page: u8,
        place: Place,
        to: u8,
    },
    Copy {
        from: u8,
        to: u8,
    },
    /// Leaves the page to be read from the doublewrite file.
    Tear(u8),
}

fn overwrite(forgery: &mut Forgery, page: u8, place: &Place, bytes: &[u8]) {
    let (part, offset) = match *place {
        Place::Header(offset) => (Part::Header, usize::from(offset) % (HEADER - 4)),
        Place::NearTheStart(offset) => (Part::Body, usize::from(offset % 32)),
        Place::Anywhere(offset) => (Part::Body, usize::from(offset / 4)),
        Place::Record { index, offset } => (Part::Record(index.into()), usize::from(offset % 24)),
        Place::Payload { index, offset } => (Part::Payload(index.into()), usize::from(offset % 24)),
    };
    forgery.overwrite(page.into(), part, offset, bytes);
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Edit<'_>>)| {
    let mut forgery = Forgery::new(input.0);
    for edit in input.1.iter().take(8) {
        match edit {
            Edit::Bytes { page, place, bytes } => overwrite(&mut forgery, *page, place, bytes),
            Edit::Link { page, place, to } => {
                let to = u32::from(*to) % (forgery.page_count() as u32 + 2);
                overwrite(&mut forgery, *page, place, &to.to_le_bytes());
            }
            Edit::Copy { from, to } => forgery.copy_page((*from).into(), (*to).into()),
            Edit::Tear(page) => {
                forgery.tear((*page).into());
                // A copy counts only if the log reaches as far.
                forgery.log_frame(&[]);
            }
        }
    }
    exercise(&forgery.disk());
});
