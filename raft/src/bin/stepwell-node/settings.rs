//! From the flags, and the files that they name, to what the node and its server are started with.

use std::net::ToSocketAddrs;
use std::time::Duration;

use stepwell_raft::{Config, Tls};

use crate::api::Access;
use crate::flags::Flags;
use crate::token;

/// What the program needs besides the library's [`Config`].
pub(crate) struct Settings {
    pub(crate) id: u64,
    pub(crate) scheme: &'static str,
    pub(crate) access: Access,
    pub(crate) timeout: Duration,
    pub(crate) client_timeout: Duration,
}

/// Fails with the reason to refuse the start. It blocks.
pub(crate) fn from_flags(flags: Flags) -> Result<(Config, Settings), String> {
    let token = token::read(flags.token_file.as_deref())?;
    check_protection(&flags, token.as_deref())?;
    let settings = Settings {
        id: flags.id,
        scheme: if flags.tls_cert.is_some() { "https" } else { "http" },
        access: match &token {
            Some(token) => Access::by_token(token),
            None if flags.insecure => Access::Network,
            None => Access::on_loopback(&flags.listen),
        },
        timeout: flags.timeout,
        client_timeout: flags.client_timeout,
    };
    Ok((config(flags, token)?, settings))
}

/// The library refuses an unprotected address too, but cannot name the flags.
fn check_protection(flags: &Flags, token: Option<&str>) -> Result<(), String> {
    let listen = &flags.listen;
    let mut addresses =
        listen.to_socket_addrs().map_err(|cause| format!("--listen {listen}: {cause}"))?;
    let is_loopback = addresses.all(|address| address.ip().to_canonical().is_loopback());
    let missing = match (&flags.tls_cert, token) {
        (Some(_), Some(_)) if flags.insecure => {
            return Err("--insecure does not apply to a node with both TLS and a token".into());
        }
        (Some(_), Some(_)) => return Ok(()),
        (Some(_), None) => "--token-file (or STEPWELL_TOKEN)",
        (None, Some(_)) => "--tls-cert and --tls-key",
        (None, None) => "--tls-cert, --tls-key and --token-file (or STEPWELL_TOKEN)",
    };
    if is_loopback || flags.insecure {
        return Ok(());
    }
    Err(format!(
        "{listen} is not a loopback address, so it needs TLS and a token. Give {missing}, or \
         --insecure if everyone on the network may read and change the data"
    ))
}

fn config(flags: Flags, token: Option<String>) -> Result<Config, String> {
    let cache_size = usize::try_from(flags.cache_size).map_err(|_| "--cache-size is too large")?;
    let mut config = Config::new(flags.id, flags.dir, flags.listen)
        .timeout(flags.timeout)
        .election_timeout(flags.election_timeout)
        .log_size(flags.log_size)
        .cache_size(cache_size);
    if let Some(founders) = flags.cluster {
        if !founders.iter().any(|(id, _)| *id == flags.id) {
            return Err(format!(
                "--cluster does not list --id {}. A node that is no founder starts with --join",
                flags.id
            ));
        }
        config = config.cluster(founders);
    }
    if flags.join {
        config = config.join();
    }
    if let Some(db) = flags.from {
        config = config.start_from(db);
    }
    if let Some(address) = flags.advertise {
        config = config.advertise(address);
    }
    if let Some(token) = token {
        config = config.token(token);
    }
    if let (Some(certificate), Some(key)) = (&flags.tls_cert, &flags.tls_key) {
        let tls = Tls::from_pem_files(certificate, key, flags.tls_ca.as_deref());
        config = config.tls(tls.map_err(|error| error.to_string())?);
    }
    if flags.insecure {
        config = config.insecure();
    }
    Ok(config)
}
