//! Reads IRC messages from a socket, and holds no buffer while it waits.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Poll, ready};

use irc::{LineBuffer, LineTooLong, Message};
use tokio::io::{AsyncRead, ReadBuf};
use translate::Charset;
use zeroize::Zeroize;

pub(super) struct Reader<R> {
    socket: R,
    lines: LineBuffer,
    charset: Charset,
}

impl<R: AsyncRead + Unpin> Reader<R> {
    pub(super) fn new(socket: R, charset: Charset) -> Self {
        Self {
            socket,
            lines: LineBuffer::new(),
            charset,
        }
    }

    /// The next message among the bytes already read. Lines with no command are skipped.
    pub(super) fn next(&mut self) -> Option<Result<Message, LineTooLong>> {
        loop {
            let line = self.lines.next_line()?;
            let parsed = line.map(|bytes| Message::parse(&self.charset.decode(bytes)).ok());
            if let Some(result) = parsed.transpose() {
                return Some(result);
            }
        }
    }

    /// Waits for more bytes. False once there will be none.
    pub(super) async fn fill(&mut self) -> bool {
        poll_fn(|context| {
            let mut space = [MaybeUninit::uninit(); 8192];
            let mut buffer = ReadBuf::uninit(&mut space);
            let result = ready!(Pin::new(&mut self.socket).poll_read(context, &mut buffer));
            self.lines.push(buffer.filled());
            let has_more = result.is_ok() && !buffer.filled().is_empty();
            // Any line may hold a password or a key.
            buffer.filled_mut().zeroize();
            Poll::Ready(has_more)
        })
        .await
    }

    /// Like [`Self::fill`], after dropping what has been read.
    pub(super) async fn discard(&mut self) -> bool {
        self.lines = LineBuffer::new();
        self.fill().await
    }
}
