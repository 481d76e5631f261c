# One address, which spreads connections: for HTTP callers, and for an ingress or gateway.
apiVersion: v1
kind: Service
metadata:
  name: emendo
spec:
  selector:
    app.kubernetes.io/name: emendo
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 8080, targetPort: http, appProtocol: https}
---
# gRPC sends all calls down one connection. This name resolves to every ready replica, so that a
# client with the round_robin policy connects to each.
apiVersion: v1
kind: Service
metadata:
  name: emendo-grpc
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: emendo
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
