groups:
  - name: corridor-sessions
    rules:
      # These fire at the first scrape that shows the alarm, and go on for ten minutes after the last, so noise
      # near a limit does not make them flap.
      - alert: CorridorAlarmPossible
        expr: max by (session, alarm) (max_over_time(corridor_alarm[10m])) >= 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.session }}: {{ $labels.alarm }} cannot be ruled out"

      - alert: CorridorAlarmCertain
        expr: max by (session, alarm) (max_over_time(corridor_alarm[10m])) == 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.session }}: {{ $labels.alarm }} is certain"

      - alert: CorridorSensorFaulty
        expr: max by (session) (avg_over_time(corridor_anomaly[10m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.session }}: most samples are faulty"

  - name: corridor-server
    rules:
      # Without a scrape there are no alarms, which is not the same as their being clear.
      - alert: CorridorDown
        expr: up{job=~"corridor(-sessions)?"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: CorridorStoreNotReady
        expr: corridor_store_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store samples"

      - alert: CorridorRefusing
        expr: sum by (code) (rate(corridor_refusals_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Samples or requests keep being refused as {{ $labels.code }}"
