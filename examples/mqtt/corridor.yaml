# MQTT_BROKER=mqtt://127.0.0.1:1883 corridor serve --config examples/mqtt/corridor.yaml
mqtt:
  broker: ${MQTT_BROKER}
  sources:
    # A number on sensors/NAME goes to the session NAME, and its estimate to estimates/NAME.
    - topic: sensors/+
      session: "{match}"
      publish: "estimates/{match}"
