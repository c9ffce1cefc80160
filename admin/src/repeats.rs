//! Makes one action of a double click. The browser drops the first request and shows the answer to
//! the second, so the first runs on by itself, and the second gets its answer.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::watch;

use crate::failure::Failure;
use crate::fields::Fields;

/// For each user.
const MAX_UNDER_WAY: usize = 8;
const KEPT_FOR: Duration = Duration::from_secs(10);

/// A digest of a form with its tokens, which only the browser that sent it knows. The cookie is left
/// out, since the first request may change or end it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Click([u8; 32]);

/// The actions under way, and each user's last one.
#[derive(Default)]
pub(crate) struct Repeats(Mutex<HashMap<Click, Action>>);

struct Action {
    user: String,
    /// The headers of the redirect that it ended in, and when.
    outcome: watch::Receiver<Option<(HeaderMap, Instant)>>,
}

impl Click {
    /// A script's form is none: what it sends twice, it means twice.
    pub(crate) fn of(path: &str, form: &Fields) -> Option<Self> {
        form.once()?;
        let mut hash = Sha256::new();
        let texts = form.0.iter().flat_map(|(name, value)| [&**name, &**value]);
        for text in texts.chain([path]) {
            hash.update(text.len().to_be_bytes());
            hash.update(text);
        }
        Some(Self(hash.finalize().into()))
    }
}

impl Repeats {
    /// The answer to the same click, if that is under way or has just succeeded.
    pub(crate) async fn earlier(&self, click: Option<Click>) -> Option<Response> {
        let mut outcome = self.0.lock().get(&click?)?.outcome.clone();
        let (headers, ended) = outcome.wait_for(Option::is_some).await.ok()?.clone()?;
        (ended.elapsed() < KEPT_FOR).then(|| (StatusCode::SEE_OTHER, headers).into_response())
    }

    /// Does the work to its end, whether or not the browser waits.
    pub(crate) async fn run(
        &self,
        user: &str,
        click: Option<Click>,
        work: impl Future<Output = Response> + Send + 'static,
    ) -> Response {
        let Some(click) = click else {
            return work.await;
        };
        let sender = loop {
            if let Some(answer) = self.earlier(Some(click)).await {
                return answer;
            }
            match self.begin(user, click) {
                Ok(Some(sender)) => break sender,
                Ok(None) => {}
                Err(failure) => return failure.into_response(),
            }
        };
        let task = tokio::spawn(async move {
            let answer = work.await;
            if answer.status() == StatusCode::SEE_OTHER {
                sender.send_replace(Some((answer.headers().clone(), Instant::now())));
            }
            answer
        });
        let answer = task.await;
        answer.unwrap_or_else(|_| Failure::unexpected().into_response())
    }

    /// `None` if its twin has begun meanwhile.
    fn begin(&self, user: &str, click: Click) -> Result<Option<Sender>, Failure> {
        let mut actions = self.0.lock();
        actions.retain(|key, it| match &*it.outcome.borrow() {
            Some((_, ended)) => ended.elapsed() < KEPT_FOR && (it.user != user || *key == click),
            None => it.outcome.has_changed().is_ok(),
        });
        if actions.contains_key(&click) {
            return Ok(None);
        }
        if actions.values().filter(|it| it.user == user).count() >= MAX_UNDER_WAY {
            let reason = format!("Not done: {MAX_UNDER_WAY} of your actions are still under way.");
            return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, reason));
        }
        let ((sender, outcome), user) = (watch::channel(None), user.to_owned());
        actions.insert(click, Action { user, outcome });
        Ok(Some(sender))
    }
}

type Sender = watch::Sender<Option<(HeaderMap, Instant)>>;
