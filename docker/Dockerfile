# From the repository's root: docker build -f docker/Dockerfile -t silcbnc .

# Any image with Rust and a C compiler, on glibc 2.34 or later, or on musl.
ARG BUILD_IMAGE=rust:1.95-slim-bookworm
# The binary is static, so any image will do. Name one with a shell if you want to look inside.
ARG RUNTIME_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo rustc --profile dist --locked --bin silcbnc -- -C target-feature=+crt-static \
 && install -D target/dist/silcbnc /image/usr/local/bin/silcbnc \
 && install -D -m 644 docker/silcbnc.toml /image/etc/silcbnc/silcbnc.toml \
 && install -D -m 644 -t /image/usr/share/doc/silcbnc LICENSE-APACHE LICENSE-MIT \
 && install -D -m 644 -t /image/etc/ssl/certs /etc/ssl/certs/ca-certificates.crt \
 && install -d -m 700 /volume/data

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="silcbnc" \
      org.opencontainers.image.description="An IRC-to-SILC bouncer with a built-in SILC server" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /volume/ /
USER 65532:65532
# SQLite needs a place for temporary files, and /data is the only one that can be written.
ENV PATH=/usr/local/bin:/usr/bin:/bin SILCBNC_DATA_DIR=/data SQLITE_TMPDIR=/data container=oci
WORKDIR /data
VOLUME /data
# IRC over TLS, the built-in SILC server, direct links to peers, and the admin page and files over TLS.
EXPOSE 6697 7060 7100-7119 8706 8707
# With this, Docker knows that no other signal means a stop, and keeps the restart policy after one.
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["silcbnc", "healthcheck"]
ENTRYPOINT ["silcbnc"]
CMD ["run"]
