//! Opens a node's directory, if it is this node's.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use openraft::impls::leader_id_adv::LeaderId;
use openraft::{BasicNode, LogId};
use stepwell::OsFileSystem;

use super::config::Config;
use crate::error::{Error, ErrorKind, Result};
use crate::peers::{Identity, Origin, Seed};
use crate::storage::{
    DATA, Data, Directory, LogStore, StateMachine, check_seed, replace_with_copy,
};
use crate::type_config::{Membership, Types};

const LOG: &str = "log";

pub(super) struct Files {
    pub(super) identity: Identity,
    pub(super) log: LogStore<Types>,
    pub(super) state_machine: StateMachine<Types>,
}

impl Files {
    /// `founders` is `None` for a node that joins. It blocks.
    pub(super) fn open(
        config: &Config,
        origin: &Origin,
        founders: Option<Membership>,
    ) -> Result<Self> {
        let dir =
            Directory::create(Arc::new(OsFileSystem::new()), &config.dir).map_err(Error::io)?;
        // A refused start must leave no log behind.
        let had_log = !dir.child(LOG).names().map_err(Error::io)?.is_empty();
        if !had_log {
            check_new(&dir, config)?;
        }
        let log = LogStore::open(dir.child(LOG).path()).map_err(Error::io)?;
        let record = log.node_record();
        let identity = match Identity::load(&record).map_err(Error::io)? {
            Some(identity) => identity,
            None => {
                // The first start was interrupted, and the settings may have changed since.
                if had_log {
                    check_new(&dir, config)?;
                }
                let seed = if config.seed.is_some() { Seed::Copying } else { Seed::None };
                Identity::create(&record, config.id, origin.clone(), seed).map_err(Error::io)?
            }
        };
        check_identity(&identity, config)?;
        if identity.seed() == Seed::Copying {
            check_origin(&config.dir, &identity.origin(), origin, &BTreeMap::new())?;
            seed(&dir, config, founders)?;
            identity.finish_seeding()?;
        }

        let mut options = dir.options();
        if let Some(bytes) = config.cache_size {
            options = options.cache_size(bytes);
        }
        let state_machine = StateMachine::open_in(&dir, options).map_err(Error::io)?;
        check_data(&state_machine.data(), &log, &identity, &config.dir.join(DATA))?;
        Ok(Self { identity, log, state_machine })
    }
}

fn check_identity(identity: &Identity, config: &Config) -> Result<()> {
    let (path, id) = (config.dir.display(), identity.id());
    if id != config.id {
        return Err(not_ours(format!(
            "{path} is the directory of node {id}, not of node {}",
            config.id
        )));
    }
    if let Some(reason) = identity.refusal() {
        return Err(not_ours(format!("{path} was refused before, and cannot be used: {reason}")));
    }
    if config.seed.is_some() && identity.seed() == Seed::None {
        return Err(Error::invalid(format!(
            "{path} is in use already, and only a new directory can start from a database"
        )));
    }
    Ok(())
}

fn check_data(data: &Data, log: &LogStore<Types>, identity: &Identity, path: &Path) -> Result<()> {
    let path = path.display();
    if data.applied() < log.last_purged() {
        return Err(Error::invalid(format!(
            "{path} is missing or older than the Raft log, which no longer has the entries between them. \
             Replace the node: it must join under a new id, with a new directory"
        )));
    }
    match identity.cluster() {
        Some(cluster) if !data.claim_for(&cluster).map_err(Error::io)? => {
            Err(not_ours(format!("{path} is the data of another cluster than {cluster}")))
        }
        _ => Ok(()),
    }
}

/// Refuses a directory in which a new node would hide or misuse something, and a seed that cannot be used.
fn check_new(dir: &Directory, config: &Config) -> Result<()> {
    let path = config.dir.display();
    if dir.names().map_err(Error::io)?.iter().any(|name| name == "CURRENT") {
        return Err(Error::invalid(format!(
            "{path} is a database. Give the node a new directory, and let it start from this one"
        )));
    }
    // `lost+found` is all that a file system of its own has.
    if dir.child(DATA).names().map_err(Error::io)?.iter().any(|name| name != "lost+found") {
        return Err(Error::invalid(format!(
            "{path} has data but no Raft log. Give the node a new directory: to replace a member it must \
             join under a new id, and a new cluster can start from {}",
            config.dir.join(DATA).display()
        )));
    }
    match &config.seed {
        Some(source) if source.join(LOG).is_dir() && source.join(DATA).is_dir() => {
            let (node, data) = (source.display(), source.join(DATA));
            Err(Error::invalid(format!(
                "{node} is a node's directory: start from {}",
                data.display()
            )))
        }
        Some(source) => check_seed(dir, source).map_err(|error| Error::invalid(error.to_string())),
        None => Ok(()),
    }
}

fn seed(dir: &Directory, config: &Config, founders: Option<Membership>) -> Result<()> {
    let (Some(source), Some(founders)) = (&config.seed, founders) else {
        return Err(Error::invalid(format!(
            "{} has not finished copying the database that it starts from. Name that again",
            config.dir.display()
        )));
    };
    // It is the id of the entry with which Raft would have founded the cluster.
    let log_id = LogId::new(LeaderId { term: 0, node_id: config.id }, 0);
    replace_with_copy::<Types>(dir, source, log_id, founders).map_err(Error::io)
}

/// Refuses settings that describe neither how the node came into its cluster, nor its present `members`.
pub(super) fn check_origin(
    dir: &Path,
    stored: &Origin,
    given: &Origin,
    members: &BTreeMap<u64, BasicNode>,
) -> Result<()> {
    // Joining is the safest for a node that has company: with its files lost, it would found nothing.
    if *given == Origin::Joined && members.len() > 1 {
        return Ok(());
    }
    let members = members.iter().map(|(id, node)| (*id, node.addr.clone())).collect();
    if given == stored || *given == Origin::Founders(members) {
        return Ok(());
    }
    Err(not_ours(format!(
        "{} belongs to another cluster: it was created {}, and is now started {}. Start it as before, or \
         give the node a new directory",
        dir.display(),
        describe(stored),
        describe(given)
    )))
}

fn describe(origin: &Origin) -> String {
    match origin {
        Origin::Alone => "as a cluster of one".into(),
        Origin::Joined => "to join a cluster".into(),
        Origin::Founders(founders) => {
            let list: Vec<_> =
                founders.iter().map(|(id, address)| format!("{id}={address}")).collect();
            format!("for the cluster {}", list.join(","))
        }
    }
}

fn not_ours(message: String) -> Error {
    Error::new(ErrorKind::OtherCluster, message)
}
