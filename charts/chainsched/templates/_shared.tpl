{{/*
Object names do not include the release's. Two operators with a Lease each would hand out the same room twice, and
fixed names make Helm refuse a second release.
*/}}

{{- define "chainsched.selector" -}}
app.kubernetes.io/name: chainsched
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "chainsched.labels" -}}
{{ include "chainsched.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes (list ROOT LABELS). The chart's own labels win, since selectors rest on them. */}}
{{- define "chainsched.labelsWith" -}}
{{ merge (include "chainsched.labels" (first .) | fromYaml) (last . | default dict) | toYaml }}
{{- end }}

{{/* Takes (list IMAGE DEFAULT_TAG). */}}
{{- define "chainsched.image" -}}
{{- $image := first . -}}
{{ $image.repository }}:{{ $image.tag | default (last .) }}{{ with $image.digest }}@{{ . }}{{ end }}
{{- end }}

{{/*
Upstream publishes v1.33.1 and v1.34.0-rc.1, but no v1.33.1-eks-1 or v1.33.1+k3s1. Nor has it the patches that a vendor
makes once its own have ended, which AKS numbers from 100: the one release known to exist is then the minor's first.
*/}}
{{- define "chainsched.schedulerImage" -}}
{{- $version := semver .Capabilities.KubeVersion.Version -}}
{{- $tag := printf "v%d.%d.%d" $version.Major $version.Minor (ternary 0 $version.Patch (ge (int $version.Patch) 100)) -}}
{{- with regexFind "^(alpha|beta|rc)\\.[0-9]+" $version.Prerelease }}{{ $tag = printf "%s-%s" $tag . }}{{ end -}}
{{ include "chainsched.image" (list .Values.scheduler.image $tag) }}
{{- end }}

{{/* The extender binds pods for whoever asks, so it listens on loopback, and no value changes that. */}}
{{- define "chainsched.extenderAddress" -}}127.0.0.1:8888{{- end }}
{{- define "chainsched.metricsPort" -}}8080{{- end }}

{{- define "chainsched.serviceAccountSubject" -}}
subjects:
  - {kind: ServiceAccount, name: chainsched, namespace: {{ .Release.Namespace | quote }}}
{{- end }}

{{- define "chainsched.schedulerConfig" -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
# Any replica's extender will do, so the schedulers elect a leader apart from the operators.
leaderElection:
  leaderElect: true
  resourceNamespace: {{ .Release.Namespace | quote }}
  resourceName: chainsched-scheduler
clientConnection:
  qps: {{ .Values.scheduler.apiQps | toJson }}
  burst: {{ .Values.scheduler.apiBurst | toJson }}
# Else it takes a stack trace whenever one of its goroutines blocks.
enableContentionProfiling: false
profiles:
  - schedulerName: chainsched
    plugins:
      # Chains are admitted into free room only. A pod that finds its room taken must not evict another workload.
      postFilter:
        disabled: [{name: DefaultPreemption}]
extenders:
  - urlPrefix: http://{{ include "chainsched.extenderAddress" . }}
    # Pods are pinned to their node, so the filter and prioritize verbs would add nothing but two calls.
    bindVerb: bind
    # As long as the extender waits for the API server. Each binding given up on would cost a busy one three more writes.
    httpTimeout: 30s
    # If it could be ignored, a refused binding would fall through to the default binder.
    ignorable: false
{{- end }}
