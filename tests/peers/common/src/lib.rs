//! What the quiche and quinn peers share: the command line, the lab's paths and
//! their content, and the report. They speak the QUIC interop runner's HTTP/0.9;
//! the Go package tests/internal/peers defines the paths.

mod body;
mod command;

pub use body::{Receiver, Sender, Work};
pub use command::{Command, Identity};

use std::time::Duration;

/// The application protocol that the handshake names.
pub const ALPN: &[u8] = b"hq-interop";
/// The name on the lab's certificate.
pub const SERVER_NAME: &str = "server.test";
/// Bounds a request line.
pub const MAX_REQUEST: usize = 1000;

/// Reads `CLOCK_MONOTONIC`, which every process of the lab shares.
pub fn now() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    Duration::try_from(time).unwrap_or_default()
}
