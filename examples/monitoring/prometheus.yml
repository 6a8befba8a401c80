# prometheus --config.file examples/monitoring/prometheus.yml
# If the server has a token, give each job its read token: authorization: {credentials_file: FILE}
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: corridor
    static_configs:
      - targets: ["127.0.0.1:8000"] # every replica

  - job_name: corridor-sessions
    metrics_path: /metrics/sessions
    static_configs:
      - targets: ["127.0.0.1:8000"] # one address will do, since every replica has every session
