//! One request to a server, with its time-out and its retries.

use std::thread;
use std::time::Duration;

use serde_json::Value;
use ureq::Agent;
use ureq::http::Uri;

use crate::error::{Error, Fault, excerpt};

/// The longest answer.
const MAX_BYTES: u64 = 64 << 20;
/// The wait before the first retry. Each later one is four times as long, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// However long a model may compute, a server that is up accepts a connection sooner than this.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// The header in which the C++ server reports an exception of the model, with an empty body.
const EXCEPTION: &str = "EXCEPTION_WHAT";

/// The address of a UM-Bridge server, and how patiently to ask it. No request goes anywhere else.
#[derive(Clone, Debug)]
pub struct Server {
    url: String,
    timeout: Duration,
    retries: u32,
    agent: Agent,
}

impl Server {
    /// A server at an `http://` URL. One attempt may take `timeout`, from connecting to the answer's last byte, and a
    /// request is sent again up to `retries` times after a fault that may pass.
    pub fn new(url: &str, timeout: Duration, retries: u32) -> Result<Self, Error> {
        let url = url.trim().trim_end_matches('/');
        let uri: Uri = url.parse().map_err(|_| Error::Url("is malformed"))?;
        let authority = uri.authority().filter(|_| uri.scheme_str() == Some("http"));
        let authority = authority.ok_or(Error::Url("must start with http://"))?;
        if authority.as_str().contains('@') || url.contains(['?', '#']) {
            return Err(Error::Url("must hold no user, password, query or fragment"));
        }
        // A port that does not parse would be taken for 80.
        if authority.host().is_empty() || (authority.port().is_none() && authority.host() != authority.as_str()) {
            return Err(Error::Url("has no valid host and port"));
        }
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(timeout))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .max_idle_connections(0);
        Ok(Self { url: url.to_owned(), timeout, retries, agent: config.build().into() })
    }

    /// Posts `body` to a route, or gets the route if there is none, and reads the answer with `read`.
    pub(crate) fn ask<T>(
        &self,
        route: &str,
        body: Option<&Value>,
        read: impl Fn(&Value) -> Result<T, Fault>,
    ) -> Result<T, Error> {
        let (url, body) = (format!("{}/{route}", self.url), body.map(Value::to_string));
        let (mut attempts, mut pause) = (1, FIRST_PAUSE);
        loop {
            match self.attempt(&url, body.as_deref()).and_then(|answer| read(&answer)) {
                Err(fault) if fault.may_pass() && attempts <= self.retries => thread::sleep(pause),
                outcome => return outcome.map_err(|fault| Error::Request { url, attempts, fault }),
            }
            (attempts, pause) = (attempts + 1, LONGEST_PAUSE.min(4 * pause));
        }
    }

    fn attempt(&self, url: &str, body: Option<&str>) -> Result<Value, Fault> {
        // The C++ server gives each open connection one of a few threads, so an idle one holds up the others' requests.
        let response = match body {
            None => self.agent.get(url).header("Connection", "close").call(),
            Some(body) => {
                self.agent.post(url).header("Connection", "close").content_type("application/json").send(body)
            }
        };
        let mut response = response.map_err(|error| self.fault(error))?;
        let status = response.status();
        if status.is_redirection() {
            return Err(Fault::Redirect);
        }
        let bytes = response.body_mut().with_config().limit(MAX_BYTES).read_to_vec();
        let bytes = bytes.map_err(|error| self.fault(error))?;
        let text = String::from_utf8_lossy(&bytes);
        let answer = parse(&text);
        if let Some(error) = answer.as_ref().map(|answer| &answer["error"])
            && let Some(kind) = error["type"].as_str()
        {
            return Err(Fault::Refused(excerpt(&format!("{kind}: {}", error["message"].as_str().unwrap_or("")))));
        }
        if !status.is_success() {
            let exception = response.headers().get(EXCEPTION).map(|what| String::from_utf8_lossy(what.as_bytes()));
            let text = excerpt(&format!("{} {text}", exception.unwrap_or_default()));
            return Err(Fault::Status { status: status.as_u16(), text });
        }
        answer.ok_or_else(|| Fault::BrokenJson(excerpt(&text)))
    }

    fn fault(&self, error: ureq::Error) -> Fault {
        match error {
            ureq::Error::Timeout(ureq::Timeout::Connect) => Fault::Connection("no connection was made in time".into()),
            ureq::Error::Timeout(_) => Fault::TimedOut(self.timeout.as_secs_f64()),
            ureq::Error::BodyExceedsLimit(_) => Fault::TooLong(MAX_BYTES),
            ureq::Error::Io(error) => Fault::Connection(excerpt(&error.to_string())),
            other => Fault::Connection(excerpt(&other.to_string())),
        }
    }
}

/// The Python server writes numbers that are not finite as Python does, which is no JSON. They are read as null.
fn parse(text: &str) -> Option<Value> {
    serde_json::from_str(text).ok().or_else(|| {
        let words = ["-Infinity", "Infinity", "NaN", "-inf", "inf", "-nan", "nan"];
        serde_json::from_str(&words.iter().fold(text.to_owned(), |text, word| text.replace(word, "null"))).ok()
    })
}
