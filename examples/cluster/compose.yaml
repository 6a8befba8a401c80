# Three NATS nodes, two replicas and a proxy, at http://127.0.0.1:8000. docs/how-to/cluster.md explains it.
#   export CORRIDOR_TOKEN=$(openssl rand -hex 16) NATS_PASSWORD=$(openssl rand -hex 16)
#   docker compose up --build
name: corridor-cluster

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-node: &node
  <<: *confined
  image: nats:2.15-alpine
  command: [--config, /etc/nats/nats-server.conf]
  networks: [store]

x-node-environment: &node-environment
  # NATS parses a variable as it does its file, so without the inner quotes a password could be taken for a number.
  NATS_PASSWORD: '"${NATS_PASSWORD:?set it to a password for NATS}"'

x-replica: &replica
  <<: *confined
  build: ../..
  environment:
    CORRIDOR_TOKEN: ${CORRIDOR_TOKEN:?set it to the token that clients will send}
    CORRIDOR_STORE: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    CORRIDOR_STORE_USER: corridor
    CORRIDOR_STORE_PASSWORD: ${NATS_PASSWORD}
  networks: [default, store]
  depends_on: [nats-1, nats-2, nats-3]

services:
  nats-1:
    <<: *node
    environment: { <<: *node-environment, NODE: nats-1 }
    volumes: ["./nats.conf:/etc/nats/nats-server.conf:ro", "nats-1:/data"]

  nats-2:
    <<: *node
    environment: { <<: *node-environment, NODE: nats-2 }
    volumes: ["./nats.conf:/etc/nats/nats-server.conf:ro", "nats-2:/data"]

  nats-3:
    <<: *node
    environment: { <<: *node-environment, NODE: nats-3 }
    volumes: ["./nats.conf:/etc/nats/nats-server.conf:ro", "nats-3:/data"]

  replica-1: *replica
  replica-2: *replica

  proxy:
    <<: *confined
    image: haproxy:lts-alpine
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    depends_on: [replica-1, replica-2]

networks:
  store:
    internal: true

volumes:
  nats-1:
  nats-2:
  nats-3:
