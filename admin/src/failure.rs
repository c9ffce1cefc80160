//! Why a request was not carried out.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use bouncer::{LoginError, OperationError};

/// As a response it is plain text. The layers around the handlers make a page of it.
#[derive(Clone)]
pub(crate) struct Failure {
    pub(crate) status: StatusCode,
    pub(crate) reason: String,
    /// The field of the form that is at fault.
    pub(crate) field: Option<String>,
}

pub(crate) type Answer = Result<Response, Failure>;

impl Failure {
    pub(crate) fn new(status: StatusCode, reason: impl ToString) -> Self {
        Self {
            status,
            reason: reason.to_string(),
            field: None,
        }
    }

    pub(crate) fn refusal(reason: impl ToString) -> Self {
        let reason = reason.to_string();
        let reason = format!("Not done: {}.", reason.trim_end_matches('.'));
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, reason)
    }

    pub(crate) fn of_field(field: &str, reason: impl ToString) -> Self {
        Self {
            field: Some(field.to_owned()),
            ..Self::refusal(reason)
        }
    }

    /// For an operation that a form asked for.
    pub(crate) fn of_form(error: OperationError) -> Self {
        match error {
            OperationError::Invalid { field, reason } => Self::of_field(&field, reason),
            other => Self::refusal(other),
        }
    }

    pub(crate) fn unknown_action() -> Self {
        Self::new(StatusCode::BAD_REQUEST, "There is no such action.")
    }

    pub(crate) fn unexpected() -> Self {
        let reason = "The bouncer answered something else; please report this as a bug.";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, reason)
    }
}

impl From<OperationError> for Failure {
    fn from(error: OperationError) -> Self {
        match error {
            OperationError::NotFound(reason) => Self::new(StatusCode::NOT_FOUND, reason),
            other => Self::new(StatusCode::INTERNAL_SERVER_ERROR, other),
        }
    }
}

impl From<LoginError> for Failure {
    fn from(error: LoginError) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<askama::Error> for Failure {
    fn from(error: askama::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let text = format!("{}\n", self.reason);
        (self.status, Extension(self), text).into_response()
    }
}
