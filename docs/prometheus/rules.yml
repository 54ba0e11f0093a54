groups:
  - name: hrma
    rules:
      - alert: HrmaAlarm
        # A unit that cannot be scraped keeps its last value, so an outage does not resolve the alert.
        expr: last_over_time(hrma_open_alarms[7d]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }}: a mode has shifted; inspect the structure and acknowledge the alarm."

      - alert: HrmaNotice
        expr: hrma_condition{condition="notice"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }}: a mode has changed; this is not confirmed as an alarm."

      - alert: HrmaConditionUnknown
        expr: hrma_condition{condition="unknown"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }}: the condition is unknown; the unit's page gives the reason."

      - alert: HrmaMonitoringStopped
        expr: hrma_monitoring_enabled == 0 and max_over_time(hrma_monitoring_enabled[7d]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }}: monitoring has been switched off."

      - alert: HrmaUnitDown
        expr: up{job=~"hrma.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped; check its power, its network and the token."

      - alert: HrmaSourceDown
        expr: hrma_source_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }}: the source delivers no samples; check the sensor's cable."

      - alert: HrmaBrokerDown
        expr: hrma_mqtt_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }}: not connected to its MQTT broker."

      - alert: HrmaUnitProblem
        expr: hrma_problems > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }}: the unit's page shows a fault or a warning."
