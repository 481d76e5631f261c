# Optional: a nightly refit. docs/cycles.md says what it needs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: emendo
resources:
  - cron-job.yaml
  - network-policies.yaml
