//! The socket and timers around one quiche connection.

use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::Result;
use quiche::{Connection, RecvInfo};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

pub const MAX_DATAGRAM: usize = 1350;

/// Sends all that the connection has ready. Like quiche's own examples, it does not pace.
pub fn flush(socket: &UdpSocket, connection: &mut Connection) -> Result<()> {
    let mut datagram = [0; MAX_DATAGRAM];
    loop {
        match connection.send(&mut datagram) {
            Ok((size, info)) => socket.send_to(&datagram[..size], info.to)?,
            Err(quiche::Error::Done) => return Ok(()),
            Err(error) => return Err(error.into()),
        };
    }
}

/// Waits for a datagram for at most `limit`. A socket's own timeout would be
/// rounded up to the kernel's tick.
pub fn receive(socket: &UdpSocket, buffer: &mut [u8], limit: Option<Duration>) -> Result<Option<(usize, SocketAddr)>> {
    let limit = limit.map(Timespec::try_from).transpose()?;
    match poll(&mut [PollFd::new(socket, PollFlags::IN)], limit.as_ref()) {
        Ok(0) => Ok(None),
        Ok(_) => Ok(Some(socket.recv_from(buffer)?)),
        Err(error) if error.kind() == ErrorKind::Interrupted => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Feeds the connection its next datagram, or its timeout, waiting at most `limit`.
pub fn step(socket: &UdpSocket, connection: &mut Connection, limit: Option<Duration>) -> Result<()> {
    let mut buffer = [0; 2 * MAX_DATAGRAM];
    let limit = limit.into_iter().chain(connection.timeout()).min();
    if let Some((size, from)) = receive(socket, &mut buffer, limit)? {
        // A datagram that is refused, such as a duplicate, is simply dropped.
        let _ = connection.recv(&mut buffer[..size], RecvInfo { from, to: socket.local_addr()? });
    }
    connection.on_timeout();
    Ok(())
}
