# Adds dockpry to any compose project. `dockpry sidecar` builds the image and prints the line to run.
# Whoever holds the token can run code in this project's containers, and the Docker socket below
# gives this container root on the Docker host. docs/security.md has more.
services:
  dockpry:
    image: dockpry-sidecar
    init: true
    stop_grace_period: 20s
    # SELinux denies a confined container the socket and the workspace, and relabelling those would change them.
    security_opt:
      - label=disable
    environment:
      DOCKPRY_TOKEN: ${DOCKPRY_TOKEN:-}
      DOCKPRY_ALLOW: ${DOCKPRY_ALLOW:-}
      DOCKPRY_EDITOR_FROM: ${DOCKPRY_EDITOR_FROM:-}
      DOCKPRY_GO_IMAGE: ${DOCKPRY_GO_IMAGE:-}
      DOCKPRY_LEASE: ${DOCKPRY_LEASE:-}
      DOCKPRY_OBSERVE_ONLY: ${DOCKPRY_OBSERVE_ONLY:-}
      DOCKPRY_PROBE_RIGHTS: ${DOCKPRY_PROBE_RIGHTS:-}
      DOCKPRY_REVEAL: ${DOCKPRY_REVEAL:-}
    ports:
      - 127.0.0.1:${DOCKPRY_PORT:-7717}:7717
      # Nothing listens here until an attach asks for this editor port.
      - 127.0.0.1:${DOCKPRY_EDITOR_PORT:-5679}:${DOCKPRY_EDITOR_PORT:-5679}
    volumes:
      - ${DOCKPRY_DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock
      - ${DOCKPRY_WORKSPACE:-.}:/workspace:ro
      - dockpry-state:/state

volumes:
  dockpry-state:
