# Example alerts. The thresholds suit a link of about 1 Gbit/s.
groups:
  - name: flowmon
    rules:
      - alert: FlowmonDrops
        expr: sum without (by) (rate(flowmon_dropped_packets_total[5m])) > 0.001 * rate(flowmon_packets_total[5m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} drops over 0.1% of its packets. Raise --buffer or --threads."

      # Flows of the last half second. Ordinary traffic has many packets in each flow.
      - alert: FlowmonFlood
        expr: flowmon_active_flows > 25000 and flowmon_active_flows > 0.5 * 0.5 * rate(flowmon_packets_total[2m])
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Most packets at {{ $labels.instance }} each start a new flow."

      # The 4-bit layers fill on any long run. Once the 8-bit layer has too, small flows are lost in noise.
      - alert: FlowmonSketchSaturated
        expr: flowmon_layer_overflow_ratio{sketch="packets", size="8"} > 0.5
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "Small flows at {{ $labels.instance }} have wide ranges. Raise --memory."
