{{- if .Values.partitions -}}
# A partition's keys wait while its pod is away, so nodes are drained one member at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "weir.name" . }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
{{- end }}
