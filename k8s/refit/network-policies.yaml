# The job reaches nothing but the server and DNS.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emendo-refit
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: emendo-refit
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: emendo
      ports: [{port: 50051}]
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emendo-from-refit
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: emendo
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: emendo-refit
      ports: [{port: 50051}]
