{{- $extender := eq .Values.binding "extender" }}
{{- $port := include "chainsched.metricsPort" . }}
{{- $annotations := dict "kubectl.kubernetes.io/default-container" "operator" }}
{{- if $extender }}
{{- $_ := set $annotations "checksum/scheduler-config" (include "chainsched.schedulerConfig" . | sha256sum) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: chainsched
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chainsched.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  # A new pod is Ready as a standby, so it need not wait for the old leader to go.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {{- include "chainsched.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "chainsched.labelsWith" (list . .Values.podLabels) | nindent 8 }}
      annotations: {{- merge $annotations (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: chainsched
      enableServiceLinks: false
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels: {{- include "chainsched.selector" . | nindent 14 }}
        {{- end }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: operator
          image: {{ include "chainsched.image" (list .Values.image .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            {{- range $name, $value := .Values.operator }}
            {{- if kindIs "bool" $value }}
            {{- if $value }}
            - --{{ kebabcase $name }}
            {{- end }}
            {{- else if not (kindIs "invalid" $value) }}
            - --{{ kebabcase $name }}={{ toJson $value | trimAll "\"" }}
            {{- end }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
            {{- /* Last, so that they win: the rest of the chart depends on them. */}}
            - --binding={{ .Values.binding }}
            - --extender-address={{ include "chainsched.extenderAddress" . }}
            - --metrics-address=:{{ $port }}
            - --lease-name=chainsched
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
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
        {{- if $extender }}
        - name: kube-scheduler
          image: {{ include "chainsched.schedulerImage" . | quote }}
          imagePullPolicy: {{ .Values.scheduler.image.pullPolicy }}
          command: [kube-scheduler]
          args:
            - --config=/etc/chainsched/scheduler.yaml
            - --secure-port=10259
            # The lookup would need a RoleBinding in kube-system, and only probes call this port.
            - --authentication-skip-lookup=true
            - --logging-format=json
            {{- range .Values.scheduler.extraArgs }}
            - {{ quote . }}
            {{- end }}
          # These two ask the operator. A scheduler whose extender is down can bind nothing and yet keeps its Lease;
          # a restart hands that to another replica.
          startupProbe:
            httpGet: {path: /healthz, port: {{ $port }}}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: {{ $port }}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: 10259, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml .Values.scheduler.resources | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: scheduler-config, mountPath: /etc/chainsched, readOnly: true}
        {{- end }}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 64Mi}}
        {{- if $extender }}
        - {name: scheduler-config, configMap: {name: chainsched-scheduler}}
        {{- end }}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: chainsched
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chainsched.labels" . | nindent 4 }}
spec:
  # Not minAvailable, which with one replica would block every drain.
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "chainsched.selector" . | nindent 6 }}
{{- end }}
