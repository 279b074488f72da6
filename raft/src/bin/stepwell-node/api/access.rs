//! Who may make a request. It is decided from the headers alone, before any body is read.

use std::net::{Ipv4Addr, Ipv6Addr};

use hyper::HeaderMap;
use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use ring::hmac;

use super::error::{ApiError, Code, Result};

pub(crate) enum Access {
    /// Whoever has the token. Only its MAC is kept, so that a comparison takes the same time
    /// wherever two tokens differ, and whatever the length of the true one.
    Token { key: Box<hmac::Key>, tag: hmac::Tag },
    /// Programs on this machine, which call it `localhost`, `host` or by an IP address.
    Loopback { host: String },
    /// Programs anywhere.
    Network,
}

impl Access {
    pub(crate) fn by_token(token: &str) -> Self {
        let key = Box::new(hmac::Key::new(hmac::HMAC_SHA256, b"bearer token"));
        Self::Token { tag: hmac::sign(&key, token.as_bytes()), key }
    }

    pub(crate) fn on_loopback(listen: &str) -> Self {
        Self::Loopback { host: without_port(listen).to_owned() }
    }

    pub(super) fn check(&self, headers: &HeaderMap) -> Result<()> {
        match self {
            Self::Token { key, tag } => {
                let refuse = |why| ApiError::new(Code::Unauthorized, why);
                let token = bearer_token(headers)
                    .ok_or_else(|| refuse("send the header `Authorization: Bearer TOKEN`"))?;
                hmac::verify(key, token, tag.as_ref()).map_err(|_| refuse("the token is wrong"))
            }
            Self::Loopback { host } => check_origin(headers).and(check_host(headers, host)),
            Self::Network => check_origin(headers),
        }
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked(7)?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then_some(token.trim_ascii_start())
}

/// Any web page can make a browser POST to any address, and `curl -d` looks just like a form. But
/// a browser adds `Origin` to every request that is not a GET or a HEAD.
fn check_origin(headers: &HeaderMap) -> Result<()> {
    if headers.contains_key(ORIGIN) {
        let why = "a node with no token refuses web pages, and so any request with `Origin`";
        return Err(ApiError::new(Code::Forbidden, why));
    }
    Ok(())
}

/// A page may read from its own site, whose name it can point at this machine (DNS rebinding).
/// `Host` then holds that name.
fn check_host(headers: &HeaderMap, listen_host: &str) -> Result<()> {
    let Some(header) = headers.get(HOST) else { return Ok(()) };
    let host = without_port(header.to_str().unwrap_or_default());
    if host.eq_ignore_ascii_case(listen_host)
        || host.eq_ignore_ascii_case("localhost")
        || host.parse::<Ipv4Addr>().is_ok()
        || host.trim_matches(['[', ']']).parse::<Ipv6Addr>().is_ok()
    {
        return Ok(());
    }
    let why = "with no token, `Host` must be localhost, an IP address or the host of --listen";
    Err(ApiError::new(Code::Forbidden, why))
}

fn without_port(address: &str) -> &str {
    match address.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => host,
        _ => address,
    }
}
