//! The two ends of a session: from the server's key to our ID, and from QUIT or DETACH to the close.

use std::time::Duration;

use super::jobs::Task;
use super::peer::Peers;
use super::proof::Statement;
use super::{Client, CloseReason, Event, Phase};
use crate::auth::AuthPayload;
use crate::command::Command;
use crate::payload::{
    AuthMethod, AuthRequest, ConnectionAuth, ConnectionType, Disconnect, NewClient, NewId,
    ResumeClient,
};
use crate::{DecodeError, Id, KeyError, Packet, PacketType, PublicKey, Secret, Status};

/// How long the server gets to close after QUIT or DETACH. silcd takes 0.2 s.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

type Step = Result<(), CloseReason>;

impl Client {
    pub(super) fn judge_server_key(&mut self, key: &PublicKey) {
        let found = key.fingerprint();
        match self.config.server_key {
            Some(expected) if expected != found => {
                self.link.refuse_peer();
                self.close(CloseReason::KeyMismatch { expected, found });
            }
            _ => self.link.accept_peer(),
        }
    }

    pub(super) fn begin_login(&mut self) -> Step {
        if let Some(Id::Server(server)) = self.link.remote_id() {
            self.server = Some(server);
        }
        self.backlog.push(Event::Secured);
        self.phase = Phase::AskingMethod;
        let question = AuthRequest {
            connection: ConnectionType::Client,
            method: AuthMethod::None,
        };
        Ok(self.send_to_server(PacketType::ConnectionAuthRequest, question.encode())?)
    }

    pub(super) fn handle_login_packet(&mut self, packet: &Packet) -> Step {
        if let (None, Some(Id::Server(server))) = (self.server, packet.source) {
            self.server = Some(server);
        }
        match (&self.phase, packet.kind) {
            (Phase::AskingMethod, PacketType::ConnectionAuthRequest) => {
                let answer = AuthRequest::decode(&packet.payload).map_err(CloseReason::Protocol)?;
                self.authenticate(answer.method)
            }
            (Phase::Authenticating, PacketType::Success) => self.register(),
            (Phase::Registering, crate::hold::PACKET) => self
                .handle_resumed(&packet.payload)
                .map_err(CloseReason::Protocol),
            (_, PacketType::Failure) => Err(CloseReason::AuthenticationFailed),
            (Phase::Registering, PacketType::NewId) => {
                let NewId(me) = NewId::decode(&packet.payload).map_err(CloseReason::Protocol)?;
                self.server
                    .ok_or(CloseReason::Protocol(DecodeError::Missing("server ID")))?;
                self.peers.set_address(Peers::ME, me);
                self.address_link();
                self.keepalive.stuck = None;
                let record = self.config.resume.take().and_then(|it| it.into_detached());
                self.begin_restore(me, record);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn authenticate(&mut self, method: AuthMethod) -> Step {
        match (method, self.config.passphrase.take()) {
            (AuthMethod::None, _) => self.send_auth(Vec::new().into()),
            (AuthMethod::Passphrase, Some(passphrase)) => self.send_auth(passphrase),
            (AuthMethod::Passphrase, None) => Err(CloseReason::AuthenticationFailed),
            (AuthMethod::PublicKey, _) => {
                let signer = self.link.auth_signer();
                self.perform(Task::Login(
                    signer.ok_or(CloseReason::AuthenticationFailed)?,
                ));
                Ok(())
            }
        }
    }

    pub(super) fn send_signature(&mut self, signature: Result<Vec<u8>, KeyError>) -> Step {
        self.send_auth(signature.or(Err(CloseReason::AuthenticationFailed))?.into())
    }

    fn send_auth(&mut self, data: Secret) -> Step {
        self.phase = Phase::Authenticating;
        let auth = ConnectionAuth {
            connection: ConnectionType::Client,
            data,
        };
        Ok(self.send_to_server(PacketType::ConnectionAuth, auth.encode()?)?)
    }

    fn register(&mut self) -> Step {
        self.phase = Phase::Registering;
        if let Some(resume) = self.config.resume.as_ref().and_then(|it| it.request()) {
            return match self.may_hold() {
                true => Ok(self.send_hold(&resume)?),
                false => Err(CloseReason::ResumeRefused(Status::NoSuchService)),
            };
        }
        let Some(client) = self.config.resume.as_ref().and_then(|it| it.client()) else {
            let registration = NewClient {
                user: self.config.user.clone(),
                real_name: self.config.real_name.clone(),
                nickname: Some(self.config.nick.to_string()),
            };
            return Ok(self.send_to_server(PacketType::NewClient, registration.encode()?)?);
        };
        let suite = self.link.suite().ok_or(CloseReason::AuthenticationFailed)?;
        self.perform(Task::Prove(Statement::Holder(client, suite.hash)));
        Ok(())
    }

    pub(super) fn is_resuming(&self) -> bool {
        matches!(self.phase, Phase::Registering) && self.config.resume.is_some()
    }

    pub(super) fn send_resume(
        &mut self,
        (Statement::Holder(client, _) | Statement::Listed(client)): Statement,
        proof: Result<AuthPayload, KeyError>,
    ) -> Step {
        let auth = proof.or(Err(CloseReason::AuthenticationFailed))?;
        let resume = ResumeClient { client, auth };
        Ok(self.send_to_server(PacketType::ResumeClient, resume.encode()?)?)
    }

    /// Puts our current ID on the packets that the link sends by itself.
    pub(super) fn address_link(&mut self) {
        let me = self.peers.get(Peers::ME).client_id();
        self.link
            .set_ids(me.map(Id::Client), self.server.map(Id::Server));
    }

    pub(super) fn send_quit(&mut self, message: Option<String>) {
        let identifier = self.next_identifier();
        let command = Command::Quit { message }.encode(identifier);
        match command.and_then(|payload| self.send_to_server(PacketType::Command, payload)) {
            Ok(()) => self.begin_ending(CloseReason::Quit),
            Err(_) => self.send_quit(None),
        }
    }

    /// Waits for the server to close. Closing first would lose the quit message, or the session.
    pub(super) fn begin_ending(&mut self, reason: CloseReason) {
        self.phase = Phase::Ending(Box::new(reason), self.clock.timer(CLOSE_TIMEOUT));
    }

    pub(super) fn disconnected(&mut self, payload: &[u8]) -> CloseReason {
        let Ok(Disconnect { status, message }) = Disconnect::decode(payload) else {
            return CloseReason::Eof;
        };
        let resuming = self.is_resuming();
        match (&self.phase, status) {
            (Phase::Ending(reason, _), _) => CloseReason::clone(reason),
            _ if resuming && status != Status::ResourceLimit => CloseReason::ResumeRefused(status),
            (Phase::AskingMethod | Phase::Authenticating, Status::AuthFailed) => {
                CloseReason::AuthenticationFailed
            }
            _ => {
                let message = Some(message).filter(|message| !message.is_empty());
                CloseReason::Disconnected { status, message }
            }
        }
    }

    /// Ends the session. What was received is still delivered, and all that waits fails.
    pub(super) fn close(&mut self, reason: CloseReason) {
        if self.is_closed() {
            return;
        }
        let may_resume = !matches!(reason, CloseReason::Quit | CloseReason::Killed { .. });
        if self.is_held() && may_resume {
            self.leave_backlog_to_server();
        }
        self.phase = Phase::Closed;
        self.abandon_pending();
        self.abandon_waiting(usize::MAX);
        self.abandon_lookups();
        self.backlog.push(Event::Closed(reason));
    }
}
