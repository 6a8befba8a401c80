# docker compose up                  Corridor and a simulated sensor, at http://127.0.0.1:8000
# docker compose --profile mqtt up   also Mosquitto, which that Corridor reads, and a sensor on it
name: corridor

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  corridor:
    <<: *confined
    build: .
    environment:
      # A token is optional only because the ports are published on loopback. Set one before you change that.
      CORRIDOR_ALLOW_NO_TOKEN: "true"
      CORRIDOR_TOKEN: ${CORRIDOR_TOKEN:-}
      CORRIDOR_READ_TOKEN: ${CORRIDOR_READ_TOKEN:-}
      CORRIDOR_ALLOWED_HOSTS: corridor # the name by which other containers call it
      CORRIDOR_CONFIG: /etc/corridor.yaml
      MQTT_BROKER: ${MQTT_BROKER:-mqtt://mosquitto:1883} # read whenever it is there
    ports: ["127.0.0.1:8000:8000"]
    volumes:
      - data:/data
      - ./examples/mqtt/corridor.yaml:/etc/corridor.yaml:ro

  demo:
    <<: *confined
    build: .
    command: [demo, --url, "http://corridor:8000"]
    environment:
      CORRIDOR_TOKEN: ${CORRIDOR_TOKEN:-}
    healthcheck:
      disable: true # the image's check is for a server
    depends_on:
      corridor:
        condition: service_healthy

  mosquitto:
    <<: *confined
    profiles: [mqtt]
    image: eclipse-mosquitto:2
    user: mosquitto
    entrypoint: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./examples/mqtt/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  thermometer:
    <<: *confined
    profiles: [mqtt]
    image: eclipse-mosquitto:2
    user: mosquitto
    init: true
    entrypoint: [sh, /thermometer.sh, "mqtt://mosquitto:1883"]
    volumes: ["./examples/mqtt/thermometer.sh:/thermometer.sh:ro"]
    depends_on: [mosquitto]

volumes:
  data:
  mosquitto:
