apiVersion: v1
kind: Service
metadata:
  name: {{ include "weir.name" . }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  selector: {{- include "weir.selector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 7450, targetPort: grpc}
---
# Gives each pod a name of its own.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "weir.name" . }}-pods
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  clusterIP: None
  {{- if .Values.partitions }}
  publishNotReadyAddresses: true  # A member itself tells its peers when it serves.
  {{- end }}
  selector: {{- include "weir.selector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 7450, targetPort: grpc}
