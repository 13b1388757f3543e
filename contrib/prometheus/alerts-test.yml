# Run with: promtool test rules alerts-test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'flowmon_packets_total{instance="calm"}', values: 0+60000000x30}
      - {series: 'flowmon_dropped_packets_total{instance="calm", by="kernel"}', values: 0+10x30}
      - {series: 'flowmon_active_flows{instance="calm"}', values: 30000x30}
      - {series: 'flowmon_layer_overflow_ratio{instance="calm", sketch="packets", layer="1", size="4"}', values: 0.9x30}
      - {series: 'flowmon_layer_overflow_ratio{instance="calm", sketch="packets", layer="3", size="8"}', values: 0.01x30}
      - {series: 'flowmon_packets_total{instance="hit"}', values: 0+60000000x30}
      - {series: 'flowmon_dropped_packets_total{instance="hit", by="kernel"}', values: 0+600000x30}
      - {series: 'flowmon_active_flows{instance="hit"}', values: 480000x30}
      - {series: 'flowmon_layer_overflow_ratio{instance="hit", sketch="packets", layer="3", size="8"}', values: 0.8x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: FlowmonDrops
        exp_alerts:
          - exp_labels: {instance: hit, severity: warning}
            exp_annotations: {summary: hit drops over 0.1% of its packets. Raise --buffer or --threads.}
      - eval_time: 20m
        alertname: FlowmonFlood
        exp_alerts:
          - exp_labels: {instance: hit, severity: critical}
            exp_annotations: {summary: Most packets at hit each start a new flow.}
      - eval_time: 20m
        alertname: FlowmonSketchSaturated
        exp_alerts:
          - exp_labels: {instance: hit, severity: info, sketch: packets, layer: "3", size: "8"}
            exp_annotations: {summary: Small flows at hit have wide ranges. Raise --memory.}
