global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: chasectl  # the rules expect a name that starts so
    authorization:
      credentials_file: /tmp/chasectl-token  # a viewer's token; use one job for each token
    static_configs:
      - targets: ["controller:8000"]
