//! A UM-Bridge server on 127.0.0.1 that a test starts, and can make misbehave. It serves the tank of `examples/tank.toml`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::{Value, json};

/// What to do with a request in place of answering it.
pub enum Slip {
    Reply(u16, &'static str),
    /// As the C++ server reports an exception.
    Throw(&'static str),
    RedirectTo(String),
    HangUp,
    /// Says nothing until the client gives up.
    Hang,
}

/// Gets the route, the request, and how many evaluations were asked for before it.
type Rule = dyn Fn(&str, &Value, usize) -> Option<Slip> + Send + Sync;

pub struct Mock {
    address: SocketAddr,
    shared: Arc<Shared>,
}

struct Shared {
    rule: Box<Rule>,
    evaluations: Mutex<Vec<Value>>,
    was_reached: AtomicBool,
    is_closed: AtomicBool,
}

impl Mock {
    pub fn sound() -> Self {
        Self::start(|_, _, _| None)
    }

    /// Like the C++ server with a pool of one thread, it serves a connection until the client closes it.
    pub fn with_one_worker() -> Self {
        Self::listen(|_, _, _| None, true)
    }

    pub fn start(rule: impl Fn(&str, &Value, usize) -> Option<Slip> + Send + Sync + 'static) -> Self {
        Self::listen(rule, false)
    }

    fn listen(rule: impl Fn(&str, &Value, usize) -> Option<Slip> + Send + Sync + 'static, in_turn: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (evaluations, was_reached, is_closed) = Default::default();
        let shared = Arc::new(Shared { rule: Box::new(rule), evaluations, was_reached, is_closed });
        let mock = Self { address: listener.local_addr().unwrap(), shared: shared.clone() };
        thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !shared.is_closed.load(Ordering::SeqCst)) {
                let shared = shared.clone();
                shared.was_reached.store(true, Ordering::SeqCst);
                let worker = thread::spawn(move || shared.serve(stream));
                if in_turn {
                    worker.join().unwrap();
                }
            }
        });
        mock
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Every request to `/Evaluate` so far.
    pub fn evaluations(&self) -> Vec<Value> {
        self.shared.evaluations.lock().unwrap().clone()
    }

    pub fn was_reached(&self) -> bool {
        self.shared.was_reached.load(Ordering::SeqCst)
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::SeqCst);
        // Wakes the thread that accepts.
        drop(TcpStream::connect(self.address));
    }
}

impl Shared {
    fn serve(&self, mut stream: TcpStream) -> Option<()> {
        stream.set_nodelay(true).ok()?;
        let mut reader = BufReader::new(stream.try_clone().ok()?);
        loop {
            let head: Vec<_> =
                (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let route = head.first()?.split(' ').nth(1)?;
            let length =
                head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
            let mut body = vec![0; length.unwrap_or(0)];
            reader.read_exact(&mut body).ok()?;
            let request: Value = serde_json::from_slice(&body).unwrap_or_default();
            let mut evaluations = self.evaluations.lock().unwrap();
            let before = evaluations.len();
            evaluations.extend((route == "/Evaluate").then(|| request.clone()));
            drop(evaluations);
            let (status, header, body) = match (self.rule)(route, &request, before) {
                None => (200, String::new(), answer(route, &request).to_string()),
                Some(Slip::Reply(status, body)) => (status, String::new(), body.to_owned()),
                Some(Slip::Throw(what)) => (500, format!("EXCEPTION_WHAT: {what}\r\n"), String::new()),
                Some(Slip::RedirectTo(url)) => (302, format!("Location: {url}{route}\r\n"), String::new()),
                Some(Slip::HangUp) => return None,
                Some(Slip::Hang) => return reader.read_to_end(&mut Vec::new()).ok().map(drop),
            };
            let reply = format!("HTTP/1.1 {status} Mock\r\n{header}Content-Length: {}\r\n\r\n{body}", body.len());
            stream.write_all(reply.as_bytes()).ok()?;
        }
    }
}

/// Unlike the example's server, this one has a vector for each input and each output.
fn answer(route: &str, request: &Value) -> Value {
    match route {
        "/Info" => json!({ "protocolVersion": 1.0, "models": ["tank"] }),
        "/ModelInfo" => json!({ "support": { "Evaluate": true } }),
        "/InputSizes" => json!({ "inputSizes": [1, 1] }),
        "/OutputSizes" => json!({ "outputSizes": [1, 1] }),
        _ => {
            let [rate, volume] = [0, 1].map(|vector| request["input"][vector][0].as_f64().unwrap());
            let steps = request["config"]["steps"].as_i64().unwrap_or(8) as i32;
            json!({ "output": [[volume * (1.0 - rate / f64::from(steps)).powi(steps)], [rate]] })
        }
    }
}
