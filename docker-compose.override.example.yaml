# Copy this to docker-compose.override.yaml, keep the lines that you need, and run `docker compose up -d`.
services:
  watchdog:
    volumes:
      # Each repo is a folder of its own under /repos.
      - /path/to/infra:/repos/infra:ro

      # To see and restart this machine's containers. The socket is as good as root on this machine.
      - /var/run/docker.sock:/var/run/docker.sock

      # To diagnose and fix on the hosts of your inventory.
      # - ~/.ssh/id_ed25519:/home/claudeops/.ssh/id_ed25519:ro
      # - ~/.ssh/known_hosts:/home/claudeops/.ssh/known_hosts:ro

    # Under SELinux, as on Fedora or RHEL, the socket refuses a container without this.
    # security_opt: [label=disable]
