//! A download and frame peer on quinn, with the library's default transport settings.

#![allow(deprecated, reason = "rustls discourages ring for having no post-quantum key exchange; the lab needs none")]

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use peer_common::{ALPN, Command, Identity, MAX_REQUEST, Receiver, SERVER_NAME, Sender, Work};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use quinn::{Endpoint, Incoming, rustls};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    match Command::from_args()? {
        Command::Serve { address, identity } => serve(address, &identity).await,
        Command::Fetch { local, server, identity, path } => fetch(local, server, &identity, &path).await,
    }
}

async fn serve(address: SocketAddr, identity: &Identity) -> Result<()> {
    let chain = vec![CertificateDer::from_pem_file(&identity.cert)?];
    let key = PrivateKeyDer::from_pem_file(&identity.key)?;
    let mut tls = rustls::ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key)?;
    tls.alpn_protocols = vec![ALPN.to_vec()];
    let config = quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?));
    let endpoint = Endpoint::server(config, address)?;
    while let Some(incoming) = endpoint.accept().await {
        tokio::spawn(async {
            if let Err(error) = answer(incoming).await {
                eprintln!("{error}");
            }
        });
    }
    Ok(())
}

async fn answer(incoming: Incoming) -> Result<()> {
    let connection = incoming.await?;
    let (mut output, mut input) = connection.accept_bi().await?;
    let request = input.read_to_end(MAX_REQUEST).await?;
    let mut sender = Sender::new(Work::parse(str::from_utf8(&request)?)?);
    while !sender.is_done() {
        match sender.poll() {
            Ok(part) => output.write_all(&part).await?,
            Err(wait) => tokio::time::sleep(wait).await,
        }
    }
    output.finish()?;
    connection.closed().await;
    Ok(())
}

async fn fetch(local: SocketAddr, server: SocketAddr, identity: &Identity, path: &str) -> Result<()> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&identity.ca)?)?;
    let mut tls = rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    tls.alpn_protocols = vec![ALPN.to_vec()];
    let config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
    let endpoint = Endpoint::client(local)?;

    let mut receiver = Receiver::new(Work::parse(path)?);
    let connection = endpoint.connect_with(config, server, SERVER_NAME)?.await?;
    let (mut output, mut input) = connection.open_bi().await?;
    output.write_all(format!("GET {path}\r\n").as_bytes()).await?;
    output.finish()?;
    while let Some(chunk) = input.read_chunk(usize::MAX, true).await? {
        receiver.take(&chunk.bytes)?;
    }
    receiver.report()?;
    connection.close(0u8.into(), b"");
    endpoint.wait_idle().await;
    Ok(())
}
