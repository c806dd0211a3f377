apiVersion: 1
providers:
  - name: chasectl
    folder: chasectl
    type: file
    options:
      path: /etc/grafana/dashboards
