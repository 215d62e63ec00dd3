{{- /* Templates, because Helm never upgrades a chart's crds/ folder. `make chart-crds` fills files/crds/. */}}
{{- if .Values.crds.install }}
{{- $labels := include "chainsched.labels" . | indent 4 }}
{{- $metadata := printf "\nmetadata:\n  annotations:\n    helm.sh/resource-policy: keep\n  labels:\n%s\n" $labels }}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{ $.Files.Get $path | replace "\r\n" "\n" | replace "\nmetadata:\n" $metadata }}
{{- end }}
{{- end }}
