//! The routes about the cluster: status, health and membership.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_raft::{Member, Node};

use super::body;
use super::error::{ApiError, Code, Result};
use super::reply::{self, Reply};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Serialize)]
struct StatusJson<'a> {
    id: u64,
    cluster: Option<&'a str>,
    role: String,
    term: u64,
    leader: Option<u64>,
    last_index: Option<u64>,
    committed_index: Option<u64>,
    applied_index: Option<u64>,
    snapshot_index: Option<u64>,
    purged_index: Option<u64>,
    waiting_writes: usize,
    members: Vec<MemberJson<'a>>,
}

#[derive(Serialize)]
struct MembersJson<'a> {
    members: Vec<MemberJson<'a>>,
}

#[derive(Serialize)]
struct MemberJson<'a> {
    id: u64,
    address: &'a str,
    is_voter: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    matched_index: Option<u64>,
}

impl<'a> From<&'a Member> for MemberJson<'a> {
    fn from(member: &'a Member) -> Self {
        let Member { id, ref address, is_voter, matched_index, .. } = *member;
        Self { id, address, is_voter, matched_index }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Learner {
    id: u64,
    address: String,
}

fn json(value: &impl Serialize) -> Result<Reply> {
    let json = serde_json::to_vec(value);
    json.map(reply::json).map_err(|cause| ApiError::new(Code::Internal, cause.to_string()))
}

pub(super) fn status(node: &Node) -> Result<Reply> {
    let status = node.status();
    json(&StatusJson {
        id: status.id,
        cluster: status.cluster.as_deref(),
        role: status.role.to_string(),
        term: status.term,
        leader: status.leader,
        last_index: status.last_index,
        committed_index: status.committed_index,
        applied_index: status.applied_index,
        snapshot_index: status.snapshot_index,
        purged_index: status.purged_index,
        waiting_writes: status.waiting_writes,
        members: status.members.iter().map(MemberJson::from).collect(),
    })
}

/// It needs no token, so a failure does not give the library's message, which may name peers.
pub(super) async fn health(node: &Node) -> Result<Reply> {
    match node.with_timeout(HEALTH_TIMEOUT).snapshot().await {
        Ok(_) => Ok(reply::json(r#"{"healthy":true}"#)),
        Err(_) => Err(ApiError::new(Code::Unavailable, "a linearizable read failed")),
    }
}

pub(super) async fn members(node: &Node) -> Result<Reply> {
    let members = node.members().await?;
    json(&MembersJson { members: members.iter().map(MemberJson::from).collect() })
}

pub(super) async fn add_learner(node: &Node, json: &[u8]) -> Result<Reply> {
    let Learner { id, address } = body::parse_json(json)?;
    node.add_learner(id, address).await?;
    Ok(reply::json("{}"))
}

pub(super) async fn promote(node: &Node, id: u64) -> Result<Reply> {
    node.promote(id).await?;
    Ok(reply::json("{}"))
}

pub(super) async fn remove(node: &Node, id: u64) -> Result<Reply> {
    node.remove(id).await?;
    Ok(reply::json("{}"))
}
