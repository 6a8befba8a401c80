# promtool test rules examples/monitoring/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an alarm rises at once, holds while it wavers, and fires once for all replicas
    interval: 1m
    input_series:
      - {series: 'corridor_alarm{session="tank",alarm="dry",instance="a"}', values: 0 0 1 0 1 0 2 0+0x20}
      - {series: 'corridor_alarm{session="tank",alarm="dry",instance="b"}', values: 0 0 1 0 1 0 2 0+0x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: CorridorAlarmPossible}
      - eval_time: 2m
        alertname: CorridorAlarmPossible
        exp_alerts: &possible
          - exp_labels: {session: tank, alarm: dry, severity: warning}
            exp_annotations: {summary: "tank: dry cannot be ruled out"}
      - {eval_time: 3m, alertname: CorridorAlarmPossible, exp_alerts: *possible}
      - {eval_time: 5m, alertname: CorridorAlarmCertain}
      - eval_time: 6m
        alertname: CorridorAlarmCertain
        exp_alerts:
          - exp_labels: {session: tank, alarm: dry, severity: critical}
            exp_annotations: {summary: "tank: dry is certain"}
      - {eval_time: 17m, alertname: CorridorAlarmPossible}
      - {eval_time: 17m, alertname: CorridorAlarmCertain}

  - name: a lasting fault fires, and a spike does not
    interval: 1m
    input_series:
      - {series: 'corridor_anomaly{session="stuck"}', values: 0+0x10 1+0x20}
      - {series: 'corridor_anomaly{session="spiky"}', values: 0+0x20 1 0+0x10}
    alert_rule_test:
      - eval_time: 25m
        alertname: CorridorSensorFaulty
        exp_alerts:
          - exp_labels: {session: stuck, severity: warning}
            exp_annotations: {summary: "stuck: most samples are faulty"}

  - name: the server's own troubles
    interval: 1m
    input_series:
      - {series: 'up{job="corridor",instance="a"}', values: 1 0+0x30}
      - {series: 'up{job="other",instance="c"}', values: 0+0x30}
      - {series: 'corridor_store_ready{instance="b"}', values: 1 0+0x30}
      - {series: 'corridor_refusals_total{code="out_of_order"}', values: 0+5x30}
      - {series: 'corridor_refusals_total{code="bad_json"}', values: 0 1+0x30}
    alert_rule_test:
      - {eval_time: 1m, alertname: CorridorDown}
      - eval_time: 2m
        alertname: CorridorDown
        exp_alerts:
          - exp_labels: {job: corridor, instance: a, severity: critical}
            exp_annotations: {summary: a cannot be scraped}
      - eval_time: 2m
        alertname: CorridorStoreNotReady
        exp_alerts:
          - exp_labels: {instance: b, severity: critical}
            exp_annotations: {summary: b cannot store samples}
      - eval_time: 20m
        alertname: CorridorRefusing
        exp_alerts:
          - exp_labels: {code: out_of_order, severity: warning}
            exp_annotations: {summary: Samples or requests keep being refused as out_of_order}
