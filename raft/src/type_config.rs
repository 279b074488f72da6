//! The `RaftTypeConfig` that a [`Node`](crate::Node) runs openraft with, and short names for its types.

use crate::request::Request;
use crate::storage::{Response, StateMachine};

openraft::declare_raft_types!(pub(crate) Types: D = Request, R = Response);

pub(crate) type Raft = openraft::Raft<Types, StateMachine<Types>>;
pub(crate) type Metrics = openraft::RaftMetrics<Types>;
pub(crate) type Membership = openraft::type_config::alias::MembershipOf<Types>;
