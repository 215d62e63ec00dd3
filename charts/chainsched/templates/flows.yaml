{{- define "chainsched.flowsMetadata" -}}
metadata:
  name: chainsched-flows
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chainsched.labels" . | nindent 4 }}
{{- end }}
{{- if (.Values.flows).enabled }}
{{- $flows := .Values.flows }}
{{- $port := include "chainsched.metricsPort" . }}
{{- /* Another name, so that the operator's Deployment, budget and policy do not select these pods. */}}
{{- $selector := set (include "chainsched.selector" . | fromYaml) "app.kubernetes.io/name" "chainsched-flows" }}
{{- $switchPorts := list }}
{{- range $switch, $address := $flows.switches }}
{{- if and (hasPrefix "ssl:" $address) (not $flows.tlsSecret) }}
{{- fail (printf "flows.tlsSecret: is required for the ssl: address of %s." $switch) }}
{{- end }}
{{- $given := regexFind "[^:]:[0-9]+$" (substr 4 -1 $address) | splitList ":" | last }}
{{- $switchPorts = append $switchPorts ($given | default "6653" | atoi) }}
{{- end }}
apiVersion: v1
kind: ServiceAccount
{{ include "chainsched.flowsMetadata" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: chainsched-flows
  labels: {{- include "chainsched.labels" . | nindent 4 }}
rules:
  - {apiGroups: [chainsched.io], resources: [servicechainrequests, edgetopologies], verbs: [list, watch]}
  # Only to check at the start that the CRDs are installed.
  - {apiGroups: [chainsched.io], resources: [networkfunctions], verbs: [list]}
  - {apiGroups: [chainsched.io], resources: [servicechainrequests/status], verbs: [patch]}
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: chainsched-flows
  labels: {{- include "chainsched.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: chainsched-flows}
subjects:
  - {kind: ServiceAccount, name: chainsched-flows, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "chainsched.flowsMetadata" . }}
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [chainsched-flows], verbs: [get, update]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "chainsched.flowsMetadata" . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: chainsched-flows}
subjects:
  - {kind: ServiceAccount, name: chainsched-flows, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: v1
kind: ConfigMap
{{ include "chainsched.flowsMetadata" . }}
data:
  switches.yaml: {{ toYaml $flows.switches | quote }}
---
apiVersion: apps/v1
kind: Deployment
{{ include "chainsched.flowsMetadata" . }}
spec:
  replicas: {{ $flows.replicas }}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      {{- $labels := include "chainsched.labelsWith" (list . .Values.podLabels) | fromYaml }}
      {{- $checksum := dict "checksum/switches" (toYaml $flows.switches | sha256sum) }}
      labels: {{- merge (dict) $selector $labels | toYaml | nindent 8 }}
      annotations: {{- merge $checksum (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: chainsched-flows
      enableServiceLinks: false
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: flows
          image: {{ include "chainsched.image" (list .Values.image .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - flows
            {{- range $flows.extraArgs }}
            - {{ quote . }}
            {{- end }}
            - --switches=/etc/chainsched/switches/switches.yaml
            {{- if $flows.tlsSecret }}
            - --tls-key=/etc/chainsched/tls/tls.key
            - --tls-certificate=/etc/chainsched/tls/tls.crt
            - --tls-ca=/etc/chainsched/tls/ca.crt
            {{- end }}
            - --metrics-address=:{{ $port }}
            - --lease-namespace={{ .Release.Namespace }}
          {{- with .Values.extraEnv }}
          env: {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: metrics, containerPort: {{ $port }}}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml $flows.resources | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: switches, mountPath: /etc/chainsched/switches, readOnly: true}
            {{- if $flows.tlsSecret }}
            - {name: tls, mountPath: /etc/chainsched/tls, readOnly: true}
            {{- end }}
      volumes:
        - {name: switches, configMap: {name: chainsched-flows}}
        {{- with $flows.tlsSecret }}
        - {name: tls, secret: {secretName: {{ quote . }}}}
        {{- end }}
---
# It has the labels that the ServiceMonitor selects.
apiVersion: v1
kind: Service
{{ include "chainsched.flowsMetadata" . }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- toYaml $selector | nindent 4 }}
  ports:
    - {name: metrics, port: {{ $port }}, targetPort: metrics}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "chainsched.flowsMetadata" . }}
spec:
  podSelector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: metrics, protocol: TCP}]
      {{- with .Values.networkPolicy.metricsFrom }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
  egress:
    - ports:
        {{- range concat .Values.networkPolicy.apiServerPorts (uniq $switchPorts) }}
        - {port: {{ . }}, protocol: TCP}
        {{- end }}
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
{{- end }}
{{- end }}
