//! The connections between nodes: who may open one, and what goes over it.

mod call;
mod clients;
mod dialer;
mod handshake;
mod identity;
mod link;
mod listener;
mod network;
#[cfg(test)]
mod tests;
mod tls;
mod transfers;

pub(crate) use call::{AppendReply, Call, MembershipChange, Peer, SnapshotReply};
pub use clients::{Clients, Connection};
pub(crate) use dialer::Dialer;
pub(crate) use handshake::Credentials;
pub(crate) use identity::{Identity, Origin, Seed};
pub(crate) use link::Link;
pub(crate) use listener::listen;
pub(crate) use network::Network;
pub use tls::Tls;
pub(crate) use transfers::Transfers;
