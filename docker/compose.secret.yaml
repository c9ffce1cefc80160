# Takes the first password from the file admin_password, so that none is printed:
#   docker compose -f compose.yaml -f compose.secret.yaml up
# The container's user, 65532, must be able to read the file.
services:
  silcbnc:
    environment:
      SILCBNC_ADMIN_PASSWORD_FILE: /run/secrets/admin_password
    secrets: [admin_password]

secrets:
  admin_password:
    file: ./admin_password
