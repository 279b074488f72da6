//! openraft's types, as a [`Node`](crate::Node) has them.

use crate::request::Request;
use crate::storage::{Response, StateMachine};

openraft::declare_raft_types!(pub(crate) Types: D = Request, R = Response);

pub(crate) type Raft = openraft::Raft<Types, StateMachine<Types>>;
pub(crate) type Metrics = openraft::RaftMetrics<Types>;
pub(crate) type Membership = openraft::type_config::alias::MembershipOf<Types>;
