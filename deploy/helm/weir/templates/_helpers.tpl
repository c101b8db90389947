{{/* A StatefulSet's pods get a label of its name and 11 characters more, and 63 is the limit. */}}
{{- define "weir.name" -}}
{{- contains "weir" .Release.Name | ternary .Release.Name (printf "%s-weir" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "weir.selector" -}}
app.kubernetes.io/name: weir
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "weir.labels" -}}
{{ include "weir.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Of a size such as 256MiB or 8Gi. */}}
{{- define "weir.mebibytes" -}}
{{- mul (regexFind "^[0-9]+" .) (contains "G" . | ternary 1024 1) -}}
{{- end }}

{{/* The memory that the process may reach: 1.25 × memory.size + limits.request_memory + 96 MiB. */}}
{{- define "weir.memory" -}}
{{- $cache := include "weir.mebibytes" .Values.config.memory.size -}}
{{- add $cache (div $cache 4) (include "weir.mebibytes" .Values.config.limits.request_memory) 96 }}Mi
{{- end }}

{{/* Fails unless the journal at its limit and the flash tier fit, with 256 MiB for all else. */}}
{{- define "weir.checkVolume" -}}
{{- $default := max 1024 (mul 4 (include "weir.mebibytes" .Values.config.memory.size)) -}}
{{- $journal := dig "journal" "max_size" (printf "%dMi" $default) .Values.config -}}
{{- $flash := dig "flash" "size" "0Mi" .Values.config -}}
{{- $needed := add (include "weir.mebibytes" $journal) (include "weir.mebibytes" $flash) 256 -}}
{{- if lt (include "weir.mebibytes" .Values.persistence.size | int64) $needed -}}
{{- fail (printf "persistence.size must be at least %dMi, to hold config.journal.max_size (%s) and config.flash.size (%s)" $needed $journal $flash) -}}
{{- end -}}
{{- end }}

{{/* A member's index is its pod's ordinal. One certificate, for the Service, serves them all. */}}
{{- define "weir.partitions" -}}
{{- $name := include "weir.name" . -}}
count: {{ int .Values.partitions }}
address: "{{ $name }}-{index}.{{ $name }}-pods.{{ .Release.Namespace }}.svc:7450"
{{- with .Values.partitionsMaxWait }}
max_wait: {{ . }}
{{- end }}
{{- if .Values.auth.secretName }}
token_file: /run/secrets/auth/peer
{{- end }}
{{- if .Values.tls.secretName }}
tls:
  ca_file: /run/secrets/tls/ca.crt
  server_name: {{ $name }}.{{ .Release.Namespace }}.svc
  {{- if .Values.tls.mutual }}
  cert_file: /run/secrets/tls/tls.crt
  key_file: /run/secrets/tls/tls.key
  {{- end }}
{{- end }}
{{- end }}

{{/* The configuration file. Probes use the socket, which needs no certificate. */}}
{{- define "weir.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $_ := set $config "listen" (list "0.0.0.0:7450" "unix:/run/weir/weir.sock") -}}
{{- $_ := set $config "metrics" "0.0.0.0:7451" -}}
{{- $_ := set $config "data_dir" "/var/lib/weir" -}}
{{- $_ := set $config "drain_timeout" (printf "%ds" (int .Values.drainSeconds)) -}}
{{- with $config.flash }}{{ $_ := set . "path" "/var/lib/weir/flash" }}{{ end -}}
{{- if .Values.insecure }}{{ $_ := set $config "insecure" true }}{{ end -}}
{{- if .Values.auth.secretName -}}
  {{- $_ := set $config "auth" (dict "tokens_file" "/run/secrets/auth/tokens") -}}
{{- end -}}
{{- if .Values.tls.secretName -}}
  {{- $tls := dict "cert_file" "/run/secrets/tls/tls.crt" "key_file" "/run/secrets/tls/tls.key" -}}
  {{- if .Values.tls.mutual }}{{ $_ := set $tls "client_ca_file" "/run/secrets/tls/ca.crt" }}{{ end -}}
  {{- $_ := set $config "tls" $tls -}}
{{- end -}}
{{- if .Values.partitions }}{{ $_ := set $config "partitions" (include "weir.partitions" . | fromYaml) }}{{ end -}}
{{- toYaml $config -}}
{{- end }}
