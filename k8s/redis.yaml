# One Redis on a persistent volume. Record edits on loaded models go on while it restarts.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: emendo-redis
spec:
  serviceName: emendo-redis
  selector:
    matchLabels:
      app.kubernetes.io/name: emendo-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: emendo-redis
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.2-bookworm
          command: [redis-server]
          args: [
            --requirepass, $(REDISCLI_AUTH),
            --port, "0",
            --tls-port, "6379",
            --tls-cert-file, /etc/redis-tls/tls.crt,
            --tls-key-file, /etc/redis-tls/tls.key,
            --tls-auth-clients, "no",
            --unixsocket, /data/probe.sock,
            --dir, /data,
            --appendonly, "yes",
            --appendfsync, always,
            --maxmemory, 2gb,
            --maxmemory-policy, noeviction,
          ]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: emendo-redis, key: password}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec:
              command: [redis-cli, -e, -s, /data/probe.sock, ping]
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 1Gi}
            limits: {memory: 4Gi} # twice maxmemory, for the copy that rewrites the log
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /etc/redis-tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: emendo-redis-tls, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: emendo-redis
spec:
  selector:
    app.kubernetes.io/name: emendo-redis
  ports:
    - {name: redis, port: 6379, targetPort: redis}
