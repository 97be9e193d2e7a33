//! A loopback HTTP server that answers as a test tells it to, and keeps the requests.

use std::io::{BufRead, BufReader, Write as _};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use flate2::read::GzDecoder;
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// The path and query.
    pub target: String,
    /// Unpacked, if it came as gzip.
    pub body: String,
    pub received: Instant,
    /// Whether it came through a `CONNECT` tunnel, with this server as the proxy.
    pub tunnelled: bool,
    headers: Vec<(String, String)>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// The JSON values in the body, be it one or a line each.
    pub fn json(&self) -> Vec<Value> {
        serde_json::Deserializer::from_str(&self.body).into_iter().map(Result::unwrap).collect()
    }

    fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let start = lines.next()?;
        let headers =
            lines.filter_map(|line| line.split_once(": ").map(|(name, value)| (name.into(), value.into()))).collect();
        let (target, tunnelled) = (start.split(' ').nth(1)?.to_owned(), start.starts_with("CONNECT"));
        let method = start.split(' ').next()?.to_owned();
        let request = Self { method, target, body: String::new(), received: Instant::now(), tunnelled, headers };
        let mut body = vec![0; request.header("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let body = match request.header("content-encoding") {
            Some("gzip") => std::io::read_to_string(GzDecoder::new(&body[..])).unwrap(),
            _ => String::from_utf8(body).unwrap(),
        };
        Some(Self { body, ..request })
    }
}

#[derive(Clone, Debug)]
pub enum Reply {
    Answer {
        status: u16,
        headers: String,
        body: Vec<u8>,
    },
    /// Closes the connection without a word.
    HangUp,
    /// Keeps the connection open and says nothing, until the client gives up.
    Silence,
}

impl Reply {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self::binary(status, body.to_string().into_bytes())
    }

    pub fn binary(status: u16, body: Vec<u8>) -> Self {
        Self::Answer { status, headers: String::new(), body }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        if let Self::Answer { headers, .. } = &mut self {
            *headers += &format!("{name}: {value}\r\n");
        }
        self
    }
}

pub struct Server {
    address: SocketAddr,
    requests: Arc<Mutex<Vec<Request>>>,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Answers each request, one at a time, with what `answer` gives.
    pub fn start(mut answer: impl FnMut(&Request) -> Reply + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server =
            Self { address: listener.local_addr().unwrap(), requests: Arc::default(), stopped: Arc::default() };
        let (requests, stopped) = (server.requests.clone(), server.stopped.clone());
        thread::spawn(move || {
            let mut silent = Vec::new();
            for mut stream in listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::SeqCst)) {
                let Some(request) = receive(&stream) else { continue };
                let reply = answer(&request);
                requests.lock().unwrap().push(request);
                match reply {
                    Reply::Answer { status, headers, body } => {
                        let head = format!("HTTP/1.1 {status} -\r\nConnection: close\r\n{headers}");
                        let head = format!("{head}Content-Length: {}\r\n\r\n", body.len());
                        let _ = stream.write_all(&[head.into_bytes(), body].concat());
                    }
                    Reply::HangUp => {}
                    Reply::Silence => silent.push(stream),
                }
            }
        });
        server
    }

    /// Gives the replies of `script` in turn, and from then on what `answer` gives.
    pub fn scripted(script: Vec<Reply>, mut answer: impl FnMut(&Request) -> Reply + Send + 'static) -> Self {
        let mut script = script.into_iter();
        Self::start(move |request| script.next().unwrap_or_else(|| answer(request)))
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// Waits for a request whose body holds `text`.
    pub fn wait_for(&self, text: &str) -> Request {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            if let Some(request) = self.requests().into_iter().find(|request| request.body.contains(text)) {
                return request;
            }
            assert!(Instant::now() < deadline, "no request held {text}");
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

/// Asked for a tunnel, the server plays its far end too.
fn receive(mut stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let request = Request::read(&mut reader)?;
    if !request.tunnelled {
        return Some(request);
    }
    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
    Some(Request { tunnelled: true, ..Request::read(&mut reader)? })
}
