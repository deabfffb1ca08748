use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::{Context, Result, bail};

/// What a peer was asked to be.
pub enum Command {
    /// Answers requests until it is killed.
    Serve { address: SocketAddr, identity: Identity },
    /// Makes one request from `local` and prints what it saw.
    Fetch { local: SocketAddr, server: SocketAddr, identity: Identity, path: String },
}

/// The PEM files in the lab's certificate directory.
pub struct Identity {
    pub ca: String,
    pub cert: String,
    pub key: String,
}

impl Identity {
    fn in_directory(dir: &str) -> Self {
        let file = |name| format!("{dir}/{name}.pem");
        Self { ca: file("ca"), cert: file("cert"), key: file("key") }
    }
}

impl Command {
    /// Reads the process's arguments.
    pub fn from_args() -> Result<Self> {
        let args: Vec<String> = std::env::args().skip(1).collect();
        let parse = |text: &str| -> Result<SocketAddr> {
            text.parse().with_context(|| format!("{text:?} is not ADDRESS:PORT"))
        };
        match &args[..] {
            [verb, address, dir] if verb == "serve" => {
                Ok(Self::Serve { address: parse(address)?, identity: Identity::in_directory(dir) })
            }
            [verb, address, dir, path] if verb == "fetch" => {
                let server = parse(address)?;
                let local = match server {
                    SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
                    SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
                };
                Ok(Self::Fetch { local, server, identity: Identity::in_directory(dir), path: path.clone() })
            }
            _ => bail!("usage: serve ADDRESS:PORT CERT_DIR, or fetch ADDRESS:PORT CERT_DIR PATH"),
        }
    }
}
