# docs/deployment.md lists the four secrets that these refer to.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: emendo
resources:
  - namespace.yaml
  - deployment.yaml
  - services.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
  - network-policies.yaml
  - redis.yaml
