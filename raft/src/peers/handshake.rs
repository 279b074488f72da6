//! How two nodes prove to each other that they are of one cluster.
//!
//! 1. The caller sends [`MAGIC`] and a nonce, and the callee answers with a nonce.
//! 2. The caller sends its proof, the id that it wants, and its introduction.
//! 3. The callee sends its proof and its introduction, or only a refusal if the caller's proof is wrong.
//! 4. Each admits the other, or closes the connection.
//!
//! A proof is an HMAC of the nonces under the token. So the token is never sent, not even to a wrong address.

use std::io;
use std::sync::Arc;

use ring::hmac;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::identity::{Identity, Introduction, Side};
use super::link::{Link, Stream};
use super::tls::Tls;
use crate::error::{Error, ErrorKind, Result};
use crate::random;

/// No HTTP request starts with a zero. The last byte is the version of the handshake. A later release
/// that has more to offer adds a field to its [`Greeting`], which this one skips.
pub(super) const MAGIC: &[u8; 15] = b"\0stepwell-raft\x01";

type Nonce = [u8; 16];

/// All that a node shows to its peers, and asks of them.
pub(crate) struct Credentials {
    pub(super) identity: Arc<Identity>,
    pub(super) tls: Option<Tls>,
    key: hmac::Key,
}

#[derive(Serialize, Deserialize)]
struct Greeting {
    proof: ByteBuf,
    /// The id that the sender takes the other side for.
    to: u64,
    from: Introduction,
}

impl Credentials {
    pub(crate) fn new(identity: Arc<Identity>, token: Option<&str>, tls: Option<Tls>) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, token.unwrap_or_default().as_bytes());
        Self { identity, tls, key }
    }

    /// The caller's side, with the node `id`.
    pub(super) async fn greet(&self, stream: Stream, id: u64) -> Result<Link> {
        let mut link = Link::new(stream);
        let (nonces, answer) = self.send_greeting(&mut link, id).await.map_err(Error::io)?;
        let answer = answer?;
        self.check_proof(&answer, Side::Callee, &nonces)?;
        check_id(id, answer.from.id)?;
        self.identity.admit(answer.from, Side::Caller).await?;
        Ok(link.trusted())
    }

    async fn send_greeting(
        &self,
        link: &mut Link,
        id: u64,
    ) -> io::Result<([Nonce; 2], Result<Greeting>)> {
        let ours = random::bytes()?;
        link.stream().write_all(MAGIC).await?;
        link.send(&ours).await?;
        let nonces = [ours, link.receive().await?];
        link.send(&self.greeting(Side::Caller, &nonces, id)).await?;
        Ok((nonces, link.receive().await?))
    }

    /// The callee's side. Returns the caller's id. `is_certified` is false if the node has TLS, and the
    /// caller has shown no certificate.
    pub(super) async fn welcome(&self, stream: Stream, is_certified: bool) -> Result<(u64, Link)> {
        let mut link = Link::new(stream);
        let (nonces, greeting) = receive_greeting(&mut link).await.map_err(Error::io)?;
        let proven = match is_certified {
            true => self.check_proof(&greeting, Side::Caller, &nonces),
            false => Err(Error::new(ErrorKind::OtherCluster, "a peer must show a certificate")),
        };
        if let Err(error) = proven {
            link.send(&Err::<Greeting, _>(&error)).await.map_err(Error::io)?;
            return Err(error);
        }
        // It is sent also to a caller that is refused, which then finds the reason for itself.
        let caller = greeting.from.id;
        let answer = self.greeting(Side::Callee, &nonces, caller);
        link.send(&Ok::<_, Error>(answer)).await.map_err(Error::io)?;
        check_id(greeting.to, self.identity.id())?;
        self.identity.admit(greeting.from, Side::Callee).await?;
        Ok((caller, link.trusted()))
    }

    fn greeting(&self, side: Side, nonces: &[Nonce; 2], to: u64) -> Greeting {
        let proof = ByteBuf::from(hmac::sign(&self.key, &signed(side, nonces)).as_ref());
        Greeting { proof, to, from: self.identity.introduction() }
    }

    fn check_proof(&self, greeting: &Greeting, side: Side, nonces: &[Nonce; 2]) -> Result<()> {
        hmac::verify(&self.key, &signed(side, nonces), &greeting.proof)
            .map_err(|_| Error::new(ErrorKind::OtherCluster, "the two nodes have different tokens"))
    }
}

async fn receive_greeting(link: &mut Link) -> io::Result<([Nonce; 2], Greeting)> {
    let mut magic = [0; MAGIC.len()];
    link.stream().read_exact(&mut magic).await?;
    if magic != *MAGIC {
        return Err(io::Error::other("it speaks another protocol, or another version of it"));
    }
    let nonces = [link.receive().await?, random::bytes()?];
    link.send(&nonces[1]).await?;
    Ok((nonces, link.receive().await?))
}

/// It names the side, so that a proof cannot be played back to its maker.
fn signed(side: Side, nonces: &[Nonce; 2]) -> Vec<u8> {
    [MAGIC, &[side as u8][..], nonces.as_flattened()].concat()
}

fn check_id(wanted: u64, found: u64) -> Result<()> {
    if wanted == found {
        return Ok(());
    }
    let message = format!("the call was for node {wanted}, and node {found} has that address");
    Err(Error::new(ErrorKind::OtherCluster, message))
}
