global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: garchd
    static_configs:
      - targets: ["garchd-a:9090", "garchd-b:9090"]
