//! Where the fleet is: a Zenoh configuration from a file, or a Unix socket that only this user can reach.

use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use zenoh::{Config, Session, Wait};

use crate::messages::MAX_PAYLOAD;
use crate::{Error, security};

const MAX_FILE: u64 = 1 << 20;
const CREDENTIALS: [&str; 5] = [
    "root_ca_certificate",
    "connect_certificate",
    "connect_private_key",
    "listen_certificate",
    "listen_private_key",
];

/// A way into a fleet. Making one opens no socket and starts no thread.
#[derive(Clone)]
pub struct Network {
    config: Config,
    /// Set when there is no file.
    socket: Option<PathBuf>,
}

impl Network {
    pub fn new(file: Option<&Path>) -> Result<Self, Error> {
        let Some(file) = file else { return Self::of_this_user() };
        Self::from_file(file)
            .map_err(|why| Error::new(format!("cannot use the Zenoh configuration {file:?}: {why}")))
    }

    fn from_file(file: &Path) -> Result<Self, Error> {
        let metadata = file.metadata().map_err(|error| Error::new(error.to_string()))?;
        // Zenoh would read a device without end, and panics on an extension that is not UTF-8.
        if !metadata.is_file() || metadata.len() > MAX_FILE || file.to_str().is_none() {
            return Err(Error::new("give a .json5 or .yaml file of at most 1 MiB, with a name in UTF-8"));
        }
        let network = Self { config: Config::from_file(file)?, socket: None };
        // Zenoh opens these at each attempt to connect, where a wrong path looks like a router that is down.
        for name in CREDENTIALS {
            if let Some(path) = network.setting(&format!("transport/link/tls/{name}")).as_str() {
                std::fs::File::open(path).map_err(|error| {
                    Error::new(format!(
                        "{name} {path:?}: {error}; a relative path starts at the current folder"
                    ))
                })?;
            }
        }
        Ok(network)
    }

    fn of_this_user() -> Result<Self, Error> {
        let user = nix::unistd::geteuid().as_raw();
        let folder = std::env::temp_dir().join(format!("reus-fleet-{user}"));
        let made = std::fs::DirBuilder::new().mode(0o700).create(&folder);
        let found = folder.symlink_metadata();
        if !found.is_ok_and(|it| it.is_dir() && it.uid() == user && it.mode() & 0o077 == 0) {
            let cause = made.err().map(|error| format!(" ({error})")).unwrap_or_default();
            return Err(Error::new(format!(
                "{folder:?} must be a folder that only this user can enter{cause}; remove it, set TMPDIR, or \
                 give a Zenoh configuration"
            )));
        }
        let socket = folder.join("socket");
        let config = json!({
            "mode": "client",
            "connect": {
                "endpoints": [format!("unixsock-stream/{}", socket.display())],
                "retry": {"period_init_ms": 100, "period_max_ms": 100},
            },
            "listen": {"endpoints": []},
            "scouting": {"multicast": {"enabled": false}, "gossip": {"enabled": false}},
        });
        Ok(Self { config: Config::from_json5(&config.to_string())?, socket: Some(socket) })
    }

    /// Keeps this to links on which both ends show a certificate, or says what in it allows another kind.
    pub fn demand_mutual_tls(&mut self) -> Result<(), Error> {
        if self.socket.is_some() {
            return Err(Error::new("there is no --zenoh-config"));
        }
        security::check_mutual_tls(|path| self.setting(path))?;
        Ok(self.config.insert_json5("transport/link/protocols", r#"["tls"]"#)?)
    }

    /// Whether [`join`](Self::join) can fail only for now, as when the router has yet to start.
    pub fn may_wait_for_a_router(&self) -> bool {
        let has_router = self.setting("connect/endpoints") != json!([]);
        self.setting("mode") == "client"
            && (has_router || self.setting("scouting/multicast/enabled") != false)
    }

    /// Opens a target's session. Once it is open, Zenoh restores lost links by itself.
    pub fn join(&self) -> Result<Session, Error> {
        let mut config = self.config.clone();
        // Zenoh would buffer a gigabyte for one message.
        config.insert_json5("transport/link/rx/max_message_size", &(4 * MAX_PAYLOAD).to_string())?;
        zenoh::open(config).wait().map_err(|error| match self.socket {
            Some(_) => {
                Error::new("no host of this user has called fleet-open, and there is no --zenoh-config")
            }
            None => error.into(),
        })
    }

    /// Opens a host's session. On the Unix socket, the first host is the router for everyone else.
    pub(crate) fn join_as_host(&self) -> Result<Session, Error> {
        let joined = zenoh::open(self.config.clone()).wait();
        let (Err(_), Some(socket)) = (&joined, &self.socket) else { return Ok(joined?) };
        // Nobody listens. The lock may yet be held, by a process that the last router started.
        _ = std::fs::remove_file(socket.with_extension("lock"));
        let mut config = self.config.clone();
        config.insert_json5("mode", r#""router""#)?;
        config.insert_json5("listen/endpoints", &self.setting("connect/endpoints").to_string())?;
        config.insert_json5("connect/endpoints", "[]")?;
        Ok(zenoh::open(config).wait()?)
    }

    fn setting(&self, path: &str) -> Value {
        self.config.get_json(path).ok().and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default()
    }
}
