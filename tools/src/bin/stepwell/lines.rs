//! Numbered lines of text, from any encoding and with any line end.

use std::collections::VecDeque;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{CoderResult, Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use stepwell::{MAX_KEY_LEN, MAX_VALUE_LEN};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status};

const CHUNK_LEN: usize = 64 << 10;
/// The largest pair, with every byte written as the longest escape.
pub(crate) const MAX_LINE_LEN: u64 = 6 * (MAX_KEY_LEN as u64 + MAX_VALUE_LEN as u64) + 1024;

/// A file that the user named, where `-` is standard input, and its length if it has one.
pub(crate) fn input(path: &Path) -> Outcome<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
    let (metadata, file) = opened.map_err(|cause| Failure::of_file(path, &cause))?;
    if metadata.is_dir() {
        return Err(Failure::of_file(path, &io::ErrorKind::IsADirectory.into()));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// How a message names the [`input`] at `path`.
pub(crate) fn input_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { escape::path(path) }
}

pub(crate) fn bad_line(line: u64, why: impl Display) -> Failure {
    Failure::usage(format!("line {line}: {why}"))
}

#[derive(Clone, clap::Args)]
pub(crate) struct EncodingArgs {
    /// The input's character encoding, such as windows-1252 or shift_jis [default: UTF-8 or UTF-16,
    /// detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(crate) encoding: Option<&'static Encoding>,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("there is no such encoding")
}

#[derive(Clone)]
pub(crate) struct Line {
    pub(crate) number: u64,
    pub(crate) text: String,
    /// As it was in the file, for a cell that spans lines.
    pub(crate) ending: &'static str,
}

/// What lies after the decoded text.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rest {
    More,
    End,
    Malformed,
}

pub(crate) struct Lines {
    input: Box<dyn Read>,
    decoder: Decoder,
    has_mark: bool,
    replaces_malformed_text: bool,
    decoded: String,
    /// Where in `decoded` the next line starts.
    start: usize,
    rest: Rest,
    number: u64,
    ahead: VecDeque<Line>,
}

fn unreadable(cause: io::Error) -> Failure {
    Failure::new(Status::System, format!("cannot read: {cause}"))
}

impl Lines {
    pub(crate) fn new(mut input: Box<dyn Read>, named: Option<&'static Encoding>) -> Outcome<Self> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start).map_err(unreadable)?;
        let refuse = |what| Err(Failure::usage(format!("this is {what}")));
        let detected = match start[..] {
            [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => {
                return refuse("a workbook or an archive, not text; save it as CSV");
            }
            [0x1f, 0x8b, ..] => return refuse("compressed; pipe it through gunzip"),
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return refuse("UTF-32; save it as UTF-8"),
            [1..=0xff, 0, 1..=0xff, 0] => UTF_16LE,
            [0, 1..=0xff, 0, 1..=0xff] => UTF_16BE,
            _ => UTF_8,
        };
        Ok(Self {
            // A byte-order mark overrules both.
            decoder: named.unwrap_or(detected).new_decoder(),
            has_mark: Encoding::for_bom(&start).is_some(),
            replaces_malformed_text: false,
            input: Box::new(io::Cursor::new(start).chain(input)),
            decoded: String::new(),
            start: 0,
            rest: Rest::More,
            number: 0,
            ahead: VecDeque::new(),
        })
    }

    /// Gives U+FFFD for bytes that are not in the encoding, and no error.
    pub(crate) fn replacing_malformed_text(self) -> Self {
        Self { replaces_malformed_text: true, ..self }
    }

    /// True only if `next` would not wait for input.
    pub(crate) fn has_line_ready(&self) -> bool {
        !self.ahead.is_empty() || self.decoded[self.start..].contains('\n')
    }

    /// Whether the file starts with a byte-order mark.
    pub(crate) fn has_mark(&self) -> bool {
        self.has_mark
    }

    /// The coming lines, up to `count` of them. A malformed one is left for `next` to report.
    pub(crate) fn peek(&mut self, count: usize) -> Outcome<&[Line]> {
        let mut len = 0;
        while self.ahead.len() < count && len < 16 * CHUNK_LEN {
            match self.read() {
                Ok(Some(line)) => {
                    len += line.text.len();
                    self.ahead.push_back(line);
                }
                Err(failure) if failure.status != Status::Usage => return Err(failure),
                _ => break,
            }
        }
        Ok(self.ahead.make_contiguous())
    }

    pub(crate) fn next(&mut self) -> Outcome<Option<Line>> {
        self.ahead.pop_front().map_or_else(|| self.read(), |line| Ok(Some(line)))
    }

    fn read(&mut self) -> Outcome<Option<Line>> {
        let mut len = 0;
        let ending = loop {
            let text = &self.decoded.as_bytes()[self.start..];
            len = memchr::memchr2(b'\n', b'\r', &text[len..]).map_or(text.len(), |at| len + at);
            match (&text[len..], self.rest) {
                _ if len as u64 > MAX_LINE_LEN => {
                    return Err(bad_line(self.number + 1, "it is longer than any pair can be"));
                }
                ([] | [b'\r'], Rest::More) => self.fill()?,
                ([], Rest::End) if len == 0 => return Ok(None),
                ([], Rest::End) => break "",
                ([], Rest::Malformed) => {
                    let name = self.decoder.encoding().name();
                    let why = format!(
                        "it is not {name}; give the encoding, as in --encoding windows-1252"
                    );
                    return Err(bad_line(self.number + 1, why));
                }
                ([b'\r', b'\n', ..], _) => break "\r\n",
                ([b'\r', ..], _) => break "\r",
                _ => break "\n",
            }
        };
        let text = self.decoded[self.start..][..len].to_owned();
        self.start += len + ending.len();
        self.number += 1;
        Ok(Some(Line { number: self.number, text, ending }))
    }

    /// Reads once, since a pipe may have no more for a long time.
    fn fill(&mut self) -> Outcome {
        self.decoded.drain(..std::mem::take(&mut self.start));
        // One huge line must not keep its memory while a pipe is idle.
        if self.decoded.len() < CHUNK_LEN {
            self.decoded.shrink_to(16 * CHUNK_LEN);
        }
        let mut chunk = vec![0; CHUNK_LEN];
        let len = match self.input.read(&mut chunk) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => return Ok(()),
            read => read.map_err(unreadable)?,
        };
        let (chunk, is_last) = (&chunk[..len], len == 0);
        let room = self.decoder.max_utf8_buffer_length(len);
        let mut text = String::with_capacity(room.unwrap_or(4 * CHUNK_LEN));
        let is_sound = if self.replaces_malformed_text {
            self.decoder.decode_to_string(chunk, &mut text, is_last).0 == CoderResult::InputEmpty
        } else {
            let (result, _) =
                self.decoder.decode_to_string_without_replacement(chunk, &mut text, is_last);
            result == DecoderResult::InputEmpty
        };
        self.decoded += &text;
        self.rest = match (is_sound, is_last) {
            (true, true) => Rest::End,
            (true, false) => Rest::More,
            (false, _) => Rest::Malformed,
        };
        Ok(())
    }
}
