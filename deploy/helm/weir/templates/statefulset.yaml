{{- $memory := dict "memory" (dig "limits" "memory" (include "weir.memory" .) .Values.resources) -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "weir.name" . }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  replicas: {{ mul .Values.replicas (max 1 .Values.partitions) }}
  serviceName: {{ include "weir.name" . }}-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "weir.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        checksum/config: {{ include "weir.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 10 }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- range $key, $value := pick .Values "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: weir
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          env:
            - {name: WEIR_ADDRESS, value: "unix:/run/weir/weir.sock"}
            {{- range $name, $reference := .Values.secretEnv }}
            - {name: {{ quote $name }}, valueFrom: {secretKeyRef: {{ toJson $reference }}}}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 7450}
            - {name: metrics, containerPort: 7451}
          # Start-up recovers the journal, and waits for the stores.
          startupProbe:
            exec: {command: [weir, health]}
            periodSeconds: 2
            timeoutSeconds: 6
            failureThreshold: 900
          readinessProbe:
            exec: {command: [weir, health]}
            timeoutSeconds: 6
          # Any answer will do. NOT_SERVING means a lost claim, which a restart does not mend.
          livenessProbe:
            exec: {command: [sh, -c, "weir health || test $? = 1"]}
            timeoutSeconds: 6
            failureThreshold: 6
          resources: {{- merge (deepCopy .Values.resources) (dict "requests" $memory "limits" $memory) | toYaml | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/weir, readOnly: true}
            - {name: socket, mountPath: /run/weir}
            - {name: data, mountPath: /var/lib/weir}
            {{- range $name := list "auth" "tls" }}
            {{- if (get $.Values $name).secretName }}
            - {name: {{ $name }}, mountPath: /run/secrets/{{ $name }}, readOnly: true}
            {{- end }}
            {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ include "weir.name" . }}}}
        - {name: socket, emptyDir: {}}
        {{- range $name := list "auth" "tls" }}
        {{- with (get $.Values $name).secretName }}
        - {name: {{ $name }}, secret: {secretName: {{ quote . }}, defaultMode: 0440}}
        {{- end }}
        {{- end }}
  {{- if not .Values.persistence.enabled }}
        - {name: data, emptyDir: {}}
  {{- else }}
  {{- include "weir.checkVolume" . }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.persistence.size }}}
  {{- end }}
