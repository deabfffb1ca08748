//! A download and frame peer on Cloudflare's quiche, with its default CUBIC.

mod link;

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Result, ensure};
use peer_common::{ALPN, Command, Identity, MAX_REQUEST, Receiver, SERVER_NAME, Sender, Work};
use quiche::{Config, Connection, ConnectionId, Error, Header, RecvInfo};

/// The first stream that a client opens.
const STREAM: u64 = 0;
/// Large enough that flow control never limits the lab's links.
const WINDOW: u64 = 10_000_000;

fn main() -> Result<()> {
    match Command::from_args()? {
        Command::Serve { address, identity } => serve(address, &identity),
        Command::Fetch { local, server, identity, path } => fetch(local, server, &identity, &path),
    }
}

fn config() -> Result<Config> {
    let mut config = Config::new(quiche::PROTOCOL_VERSION)?;
    config.set_application_protos(&[ALPN])?;
    config.set_max_idle_timeout(30_000);
    config.set_max_recv_udp_payload_size(link::MAX_DATAGRAM);
    config.set_max_send_udp_payload_size(link::MAX_DATAGRAM);
    config.set_initial_max_data(WINDOW);
    config.set_initial_max_stream_data_bidi_local(WINDOW);
    config.set_initial_max_stream_data_bidi_remote(WINDOW);
    config.set_initial_max_streams_bidi(1);
    Ok(config)
}

fn random_id() -> Result<ConnectionId<'static>> {
    let mut id = [0; quiche::MAX_CONN_ID_LEN];
    rustix::rand::getrandom(&mut id, rustix::rand::GetRandomFlags::empty())?;
    Ok(id.to_vec().into())
}

/// Serves one connection at a time.
fn serve(address: SocketAddr, identity: &Identity) -> Result<()> {
    let mut config = config()?;
    config.load_cert_chain_from_pem_file(&identity.cert)?;
    config.load_priv_key_from_pem_file(&identity.key)?;
    let socket = UdpSocket::bind(address)?;
    let mut buffer = [0; 2 * link::MAX_DATAGRAM];
    loop {
        let (size, from) = socket.recv_from(&mut buffer)?;
        let header = Header::from_slice(&mut buffer[..size], quiche::MAX_CONN_ID_LEN);
        if !header.is_ok_and(|header| header.ty == quiche::Type::Initial) {
            continue;
        }
        let mut connection = quiche::accept(&random_id()?, None, address, from, &mut config)?;
        let accepted = connection.recv(&mut buffer[..size], RecvInfo { from, to: address });
        if let Err(error) = accepted.map_err(Into::into).and_then(|_| answer(&socket, &mut connection)) {
            eprintln!("{error}");
        }
    }
}

fn answer(socket: &UdpSocket, connection: &mut Connection) -> Result<()> {
    let mut request = Vec::new();
    read_to_end(socket, connection, |data| {
        request.extend_from_slice(data);
        ensure!(request.len() <= MAX_REQUEST, "the request is too long");
        Ok(())
    })?;
    let mut sender = Sender::new(Work::parse(str::from_utf8(&request)?)?);
    let mut unsent = Vec::new();
    while !connection.is_closed() && !connection.is_draining() {
        let next_frame = write(connection, &mut sender, &mut unsent)?;
        link::flush(socket, connection)?;
        link::step(socket, connection, next_frame)?;
    }
    Ok(())
}

/// Writes what is due and fits, and returns the wait if the next frame is not due.
fn write(connection: &mut Connection, sender: &mut Sender, unsent: &mut Vec<u8>) -> Result<Option<Duration>> {
    while !unsent.is_empty() || !sender.is_done() {
        if unsent.is_empty() {
            match sender.poll() {
                Ok(part) => *unsent = part,
                Err(wait) => return Ok(Some(wait)),
            }
        }
        match connection.stream_send(STREAM, unsent, sender.is_done()) {
            Ok(0) | Err(Error::Done) => break,
            Ok(size) => drop(unsent.drain(..size)),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(None)
}

fn read_to_end(
    socket: &UdpSocket,
    connection: &mut Connection,
    mut take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut buffer = [0; 1 << 14];
    loop {
        while connection.stream_readable(STREAM) {
            let (size, is_last) = connection.stream_recv(STREAM, &mut buffer)?;
            take(&buffer[..size])?;
            if is_last {
                return Ok(());
            }
        }
        exchange(socket, connection)?;
    }
}

fn exchange(socket: &UdpSocket, connection: &mut Connection) -> Result<()> {
    link::flush(socket, connection)?;
    ensure!(
        !connection.is_closed(),
        "the connection closed early: here {:?}, there {:?}",
        connection.local_error(),
        connection.peer_error()
    );
    link::step(socket, connection, None)
}

fn fetch(local: SocketAddr, server: SocketAddr, identity: &Identity, path: &str) -> Result<()> {
    let mut config = config()?;
    config.load_verify_locations_from_file(&identity.ca)?;
    config.verify_peer(true);
    let socket = UdpSocket::bind(local)?;

    let mut receiver = Receiver::new(Work::parse(path)?);
    let mut connection = quiche::connect(Some(SERVER_NAME), &random_id()?, socket.local_addr()?, server, &mut config)?;
    while !connection.is_established() {
        exchange(&socket, &mut connection)?;
    }
    connection.stream_send(STREAM, format!("GET {path}\r\n").as_bytes(), true)?;
    read_to_end(&socket, &mut connection, |data| receiver.take(data))?;
    receiver.report()?;
    connection.close(true, 0, b"")?;
    link::flush(&socket, &mut connection)
}
