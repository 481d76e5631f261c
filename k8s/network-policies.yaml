# Callers and Prometheus are admitted by a label on their namespace. The server itself reaches
# nothing but Redis and DNS.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emendo
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: emendo
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {emendo-client: "true"}
      ports: [{port: 50051}, {port: 8080}]
    - from:
        - namespaceSelector:
            matchLabels: {emendo-monitor: "true"}
      ports: [{port: 9090}]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: emendo-redis
      ports: [{port: 6379}]
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emendo-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: emendo-redis
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: emendo
      ports: [{port: 6379}]
