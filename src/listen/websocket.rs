//! IRC over WebSocket, where each message is one line without its ending.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use hyper::HeaderMap;
use hyper::header::{HeaderValue, SEC_WEBSOCKET_PROTOCOL};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use super::Stream;

const TEXT: &str = "text.ircv3.net";
const BINARY: &str = "binary.ircv3.net";
/// Well above the longest line with tags, so that the bouncer can answer one that is too long.
const MAX_MESSAGE: usize = 32 << 10;

/// Does the handshake, and shows `inspect` the request's headers.
pub(super) async fn accept(
    stream: Stream,
    inspect: impl FnOnce(&HeaderMap) + Unpin,
) -> io::Result<Stream> {
    let mut binary = false;
    #[allow(clippy::result_large_err, reason = "tungstenite sets the type")]
    let negotiate = |request: &Request, mut response: Response| {
        inspect(request.headers());
        if let Some(protocol) = subprotocol(request.headers()) {
            binary = protocol == BINARY;
            response
                .headers_mut()
                .insert(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(protocol));
        }
        Ok(response)
    };
    let limits = WebSocketConfig::default()
        .read_buffer_size(1024)
        .write_buffer_size(4096)
        .max_write_buffer_size(1 << 20)
        .max_frame_size(Some(MAX_MESSAGE))
        .max_message_size(Some(MAX_MESSAGE));
    let socket = tokio_tungstenite::accept_hdr_async_with_config(stream, negotiate, Some(limits));
    let socket = socket.await.map_err(io::Error::other)?;
    Ok(Box::new(Lines {
        socket,
        binary,
        incoming: Bytes::new(),
        outgoing: BytesMut::new(),
    }))
}

/// The client's first choice among ours. Without one it gets text.
fn subprotocol(headers: &HeaderMap) -> Option<&'static str> {
    let lists = headers
        .get_all(SEC_WEBSOCKET_PROTOCOL)
        .iter()
        .filter_map(|list| list.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .find_map(|name| [TEXT, BINARY].into_iter().find(|ours| *ours == name.trim()))
}

/// A WebSocket as the byte stream that the bouncer expects.
struct Lines {
    socket: WebSocketStream<Stream>,
    binary: bool,
    /// The unread rest of a line.
    incoming: Bytes,
    /// A line whose end has not been written yet.
    outgoing: BytesMut,
}

impl AsyncRead for Lines {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        while self.incoming.is_empty() {
            match ready!(self.socket.poll_next_unpin(cx))
                .transpose()
                .map_err(io::Error::other)?
            {
                Some(line @ (Message::Text(_) | Message::Binary(_))) => {
                    self.incoming = [&line.into_data()[..], b"\r\n"].concat().into();
                }
                Some(_) => {}
                None => return Poll::Ready(Ok(())),
            }
        }
        let size = self.incoming.len().min(buf.remaining());
        buf.put_slice(&self.incoming[..size]);
        self.incoming.advance(size);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Lines {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.socket.poll_ready_unpin(cx)).map_err(io::Error::other)?;
        let Some(end) = buf.iter().position(|&byte| byte == b'\n') else {
            self.outgoing.extend_from_slice(buf);
            return Poll::Ready(Ok(buf.len()));
        };
        self.outgoing.extend_from_slice(&buf[..end]);
        let mut line = self.outgoing.split().freeze();
        line.truncate(line.len() - usize::from(line.ends_with(b"\r")));
        let message = match self.binary {
            true => Message::Binary(line),
            false => Message::text(String::from_utf8_lossy(&line).into_owned()),
        };
        self.socket
            .start_send_unpin(message)
            .map_err(io::Error::other)?;
        Poll::Ready(Ok(end + 1))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_flush_unpin(cx).map_err(io::Error::other)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.socket.poll_close_unpin(cx)).map_err(io::Error::other)?;
        Pin::new(self.socket.get_mut()).poll_shutdown(cx)
    }
}
