# `docker compose up` in this directory builds silcbnc, starts it and prints how to connect.
name: silcbnc

x-common: &common
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  volumes:
    - data:/data
  # On SIGTERM every session detaches, which takes 10 s at most.
  stop_grace_period: 20s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # It holds all messages while the bouncer is replaced: docker compose up -d --build --no-deps silcbnc
  server:
    <<: *common
    command: [server]
    ports:
      # Remove "127.0.0.1:" to open the SILC server to other machines.
      - "127.0.0.1:7060:7060"

  silcbnc:
    <<: *common
    depends_on: [server]
    ports:
      - "6697:6697"
      # A file transfer or key agreement listens on one of these while it waits for its peer.
      - "7100-7119:7100-7119"
      # Remove "127.0.0.1:" to open the admin page or links to files to other machines.
      - "127.0.0.1:8706:8706"
      - "127.0.0.1:8707:8707"
    environment:
      SILCBNC_SERVER_APART: "true"
      # Once other machines can reach 8707, say how links to files should start. Once peers can reach
      # 7100-7119 through your firewall, give the name that they should connect to. Until then the
      # bouncer asks them to listen.
      # SILCBNC_FILES_URL: https://bnc.example.org:8707
      # SILCBNC_DIRECT_ADDRESS: bnc.example.org

volumes:
  data:
