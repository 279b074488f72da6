//! `GET /v1/keys`: a page of a range, in the JSON Lines of `ldbdump`.

use hyper::header::{HeaderValue, LINK};
use stepwell::Snapshot;

use super::budget::Claim;
use super::consistency::Consistency;
use super::error::{ApiError, Code, Result};
use super::percent;
use super::query::Query;
use super::range::Range;
use super::reply::{self, Reply};
use crate::escape;

const DEFAULT_LIMIT: u64 = 1000;
/// A page ends with the line that takes it to this size.
const PAGE_LEN: usize = 1 << 20;
/// A longer key is not put in a link if that can be helped. Encoded, it may be three times as
/// long, and proxies allow a URL about 8 KiB.
const MAX_LINKED_KEY_LEN: usize = 1 << 10;

pub(super) struct Scan {
    query: Query,
    range: Range,
    limit: u64,
    consistency: Consistency,
}

impl Scan {
    pub(super) fn parse(query: &str) -> Result<Self> {
        let query = Query::parse(query, &["prefix", "from", "to", "after", "limit", "stale"])?;
        Ok(Self {
            range: Range::of(&query)?,
            limit: query.positive_number("limit")?.unwrap_or(DEFAULT_LIMIT),
            consistency: Consistency::of(&query)?,
            query,
        })
    }

    pub(super) fn consistency(&self) -> Consistency {
        self.consistency
    }

    /// It blocks. The outer error is the snapshot's, and the inner one the request's.
    pub(super) fn read_page(
        &self,
        snapshot: &Snapshot,
        mut claim: Claim,
    ) -> stepwell::Result<Result<Reply>> {
        let (mut lines, mut count, mut last_key) = (Vec::new(), 0, Vec::new());
        let mut cursor = snapshot.cursor_in(self.range.bounds());
        cursor.first()?;
        while count < self.limit
            && lines.len() < PAGE_LEN
            && let Some((key, value)) = cursor.entry()
        {
            if let Err(busy) = put_line(&mut lines, key, value, &mut claim) {
                return Ok(Err(busy));
            }
            count += 1;
            key.clone_into(&mut last_key);
            cursor.next()?;
        }
        let mut reply = reply::of_type("application/jsonl", claim.attach(lines));
        Ok(match cursor.key() {
            None => Ok(reply),
            Some(next_key) => self.link(&last_key, next_key).map(|link| {
                reply.headers_mut().insert(LINK, link);
                reply
            }),
        })
    }

    /// The link to the page that begins between `last_key` and `next_key`.
    fn link(&self, last_key: &[u8], next_key: &[u8]) -> Result<HeaderValue> {
        let mut link = String::from("</v1/keys?");
        for name in ["prefix", "to", "limit", "stale"] {
            if let Some(value) = self.query.bytes(name) {
                link.extend([name, "="]);
                percent::put_encoded(&mut link, value);
                link.push('&');
            }
        }
        if last_key.len() <= MAX_LINKED_KEY_LEN {
            link.push_str("after=");
            percent::put_encoded(&mut link, last_key);
        } else {
            link.push_str("from=");
            percent::put_encoded(&mut link, shortest_separator(last_key, next_key));
        }
        link.push_str(r#">; rel="next""#);
        link.try_into().map_err(|_| ApiError::new(Code::Internal, "the link is no valid header"))
    }
}

fn put_line(lines: &mut Vec<u8>, key: &[u8], value: &[u8], claim: &mut Claim) -> Result<()> {
    // The least that it will take, before it is allocated, and then what escapes have made of it.
    claim.grow_to(lines.len() + key.len() + value.len())?;
    lines.push(b'{');
    escape::put_json_field(lines, "key", key);
    lines.push(b',');
    escape::put_json_field(lines, "value", value);
    lines.extend_from_slice(b"}\n");
    claim.grow_to(lines.len())
}

/// The shortest prefix of `next` that lies after `last`.
fn shortest_separator<'a>(last: &[u8], next: &'a [u8]) -> &'a [u8] {
    let shared = last.iter().zip(next).take_while(|(a, b)| a == b).count();
    next.get(..=shared).unwrap_or(next)
}
