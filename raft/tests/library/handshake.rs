//! The handshake of peers, byte for byte. Nodes of two releases meet during a rolling upgrade.

use ring::hmac;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::cluster::Cluster;

const MAGIC: &[u8] = b"\0stepwell-raft\x01";
const TOKEN: &str = "secret";

async fn send(stream: &mut TcpStream, message: &[u8]) {
    stream.write_u32(message.len() as u32).await.unwrap();
    stream.write_all(message).await.unwrap();
}

async fn receive(stream: &mut TcpStream) -> Vec<u8> {
    let mut message = vec![0; stream.read_u32().await.unwrap() as usize];
    stream.read_exact(&mut message).await.unwrap();
    message
}

/// The test is the caller. The node's own caller gets on with this callee, so it is held too.
#[tokio::test(flavor = "multi_thread")]
async fn a_node_welcomes_the_handshake_of_the_first_release() {
    let cluster = Cluster::grown(1, |config| config.token(TOKEN)).await;
    let mut stream = TcpStream::connect(cluster.address(1)).await.unwrap();

    // A nonce is a MessagePack array of 16 numbers.
    let ours = [7; 16];
    stream.write_all(MAGIC).await.unwrap();
    send(&mut stream, &[b"\xdc\x00\x10", &ours[..]].concat()).await;
    let theirs = receive(&mut stream).await;
    assert!(theirs.starts_with(b"\xdc\x00\x10"));
    let theirs: [u8; 16] = rmp_serde::from_slice(&theirs).unwrap();

    let key = hmac::Key::new(hmac::HMAC_SHA256, TOKEN.as_bytes());
    let greeting = |side: u8, rest: &[u8]| {
        let proof = hmac::sign(&key, &[MAGIC, &[side], &ours, &theirs].concat());
        [b"\x83\xa5proof\xc4\x20", proof.as_ref(), rest].concat()
    };
    let from_node_2 = b"\xa2to\x01\xa4from\x83\xa2id\x02\xa7cluster\xc0\xabdirectories\x81\x02\x09";
    send(&mut stream, &greeting(1, from_node_2)).await;
    // Random numbers follow this.
    let from_node_1 = b"\xa2to\x02\xa4from\x83\xa2id\x01\xa7cluster";
    let answer = receive(&mut stream).await;
    let expected = [b"\x81\xa2Ok", &greeting(2, from_node_1)[..]].concat();
    assert!(answer.starts_with(&expected), "{}", answer.escape_ascii());

    // The link now takes calls. This one fails, since node 2 is no member.
    send(&mut stream, b"\xa9ReadIndex").await;
    let answer = receive(&mut stream).await;
    assert!(answer.starts_with(b"\x81\xa3Err"), "{}", answer.escape_ascii());
}
