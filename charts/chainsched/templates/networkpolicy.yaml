{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: chainsched
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chainsched.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "chainsched.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: metrics, protocol: TCP}]
      {{- with .Values.networkPolicy.metricsFrom }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
  egress:
    # No selector matches an API server, so this goes by port. Some clusters give pods its name and not its address.
    - ports:
        {{- range .Values.networkPolicy.apiServerPorts }}
        - {port: {{ . }}, protocol: TCP}
        {{- end }}
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
{{- end }}
