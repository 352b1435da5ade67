//! An HTTP server on the loopback interface, which answers with whatever it has been given.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::{LazyLock, Mutex};
use std::thread;

/// Makes no client ask again.
const LAST_ANSWER: &[u8] = b"HTTP/1.1 404 \r\n\r\n";

static ANSWERS: Mutex<VecDeque<Vec<u8>>> = Mutex::new(VecDeque::new());

static URL: LazyLock<String> = LazyLock::new(|| {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    // A client may have given up.
    thread::spawn(move || listener.incoming().for_each(|stream| _ = stream.and_then(answer)));
    url
});

/// The URL of a server that answers each request with the next of these, and then hangs up.
pub fn answering(answers: impl IntoIterator<Item = Vec<u8>>) -> String {
    *ANSWERS.lock().unwrap() = answers.into_iter().collect();
    URL.clone()
}

/// Hanging up on a request that is not read to its end would cut the answer off.
fn answer(mut stream: TcpStream) -> io::Result<()> {
    let (mut request, mut body_bytes) = (BufReader::new(&stream), 0);
    for line in request.by_ref().lines() {
        let line = line?;
        if let Some(length) = line.strip_prefix("content-length: ") {
            body_bytes = length.parse().unwrap();
        } else if line.is_empty() {
            break;
        }
    }
    io::copy(&mut request.take(body_bytes), &mut io::sink())?;
    let answer = ANSWERS.lock().unwrap().pop_front();
    stream.write_all(answer.as_deref().unwrap_or(LAST_ANSWER))
}
