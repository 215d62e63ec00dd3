{{- if eq .Values.binding "extender" }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: chainsched-scheduler
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chainsched.labels" . | nindent 4 }}
data:
  scheduler.yaml: | {{- include "chainsched.schedulerConfig" . | nindent 4 }}
{{- /* What kube-scheduler must watch changes with its version, and the built-in roles change with it. */}}
{{- range list "kube-scheduler" "volume-scheduler" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: chainsched-{{ . }}
  labels: {{- include "chainsched.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:{{ . }}"}
{{ include "chainsched.serviceAccountSubject" $ }}
{{- end }}
{{- end }}
