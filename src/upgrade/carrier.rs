//! Carries a [`Parcel`] across `exec`, in the queue of a socket pair: a descriptor that is simply
//! inherited cannot be adopted without `unsafe`.
//!
//! Each message is one byte with descriptors attached. The first of them all is memory that holds
//! the [`Manifest`], and the others follow in its order.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use anyhow::{Context, Result, ensure};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::stdio::dup2_stdin;
use serde::{Deserialize, Serialize};
use silc::{Secret, plain};

use super::{FORMAT, Parcel};
use crate::descriptors::{BATCH, receive, send};

/// After its own descriptor comes the real standard input.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    ports: Vec<SocketAddr>,
    has_control: bool,
    has_asker: bool,
    /// Its state and the number of its sockets.
    bouncer: Option<(Secret, usize)>,
    /// The same, with its listeners ahead of its sockets.
    server: Option<(Secret, Vec<SocketAddr>, usize)>,
}

/// The end to read from. The parcel keeps its own descriptors.
pub(super) fn load(parcel: &Parcel) -> io::Result<OwnedFd> {
    let (bouncer, server) = (parcel.bouncer.as_ref(), parcel.server.as_ref());
    let manifest = Manifest {
        format: FORMAT,
        ports: parcel.ports.iter().map(|it| it.0).collect(),
        has_control: parcel.control.is_some(),
        has_asker: parcel.asker.is_some(),
        bouncer: bouncer.map(|it| (it.state.clone(), it.sockets.len())),
        server: server.map(|it| {
            (
                it.state.clone(),
                it.listeners.iter().map(|it| it.0).collect(),
                it.sockets.len(),
            )
        }),
    };
    let mut memory = File::from(memfd_create("handover", MemfdFlags::CLOEXEC)?);
    memory.write_all(&plain::encode(&manifest).ok_or(io::ErrorKind::InvalidData)?)?;
    memory.rewind()?;

    let stdin = io::stdin();
    let mut all = vec![memory.as_fd(), stdin.as_fd()];
    all.extend(parcel.ports.iter().map(|it| it.1.as_fd()));
    all.extend(parcel.control.iter().map(AsFd::as_fd));
    all.extend(parcel.asker.iter().map(AsFd::as_fd));
    all.extend(bouncer.iter().flat_map(|it| &it.sockets).map(AsFd::as_fd));
    all.extend(
        server
            .iter()
            .flat_map(|it| &it.listeners)
            .map(|it| it.1.as_fd()),
    );
    all.extend(server.iter().flat_map(|it| &it.sockets).map(AsFd::as_fd));
    let (writer, reader) = UnixStream::pair()?;
    all.chunks(BATCH)
        .try_for_each(|batch| send(&writer, batch))?;
    Ok(reader.into())
}

/// Runs `exec` with the carrier as standard input, and puts the real one back if that returns.
pub(super) fn with_stdin(carrier: OwnedFd, exec: impl FnOnce() -> io::Error) -> io::Error {
    let attempt = || {
        let real = io::stdin().as_fd().try_clone_to_owned()?;
        dup2_stdin(carrier)?;
        let error = exec();
        dup2_stdin(real)?;
        Ok(error)
    };
    attempt().unwrap_or_else(|error: io::Error| error)
}

pub(super) fn unload() -> Result<Parcel> {
    let mut all = Vec::new();
    while receive(io::stdin().as_fd(), &mut all)? {}
    let mut all = all.into_iter();
    let mut next = || all.next().context("a descriptor is missing");
    let (mut memory, mut bytes) = (File::from(next()?), Vec::new());
    dup2_stdin(next()?)?;
    memory.read_to_end(&mut bytes)?;
    let manifest: Manifest = plain::decode(&Secret::from(bytes), "manifest")?;
    ensure!(
        manifest.format <= FORMAT,
        "its version is {}",
        manifest.format
    );

    let ports = manifest
        .ports
        .into_iter()
        .map(|it| Ok((it, next()?)))
        .collect::<Result<_>>()?;
    let control = manifest.has_control.then(&mut next).transpose()?;
    let asker = manifest
        .has_asker
        .then(&mut next)
        .transpose()?
        .map(Into::into);
    let mut parcel = Parcel {
        ports,
        control,
        asker,
        ..Parcel::default()
    };
    if let Some((state, count)) = manifest.bouncer {
        let sockets = (0..count)
            .map(|_| next().map(Into::into))
            .collect::<Result<_>>()?;
        parcel.bouncer = Some(bouncer::Handover { state, sockets });
    }
    if let Some((state, addresses, count)) = manifest.server {
        let listeners = addresses
            .into_iter()
            .map(|it| Ok((it, next()?.into())))
            .collect::<Result<_>>()?;
        let sockets = (0..count)
            .map(|_| next().map(Into::into))
            .collect::<Result<_>>()?;
        parcel.server = Some(server::Handover {
            state,
            listeners,
            sockets,
        });
    }
    Ok(parcel)
}
