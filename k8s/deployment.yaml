apiVersion: apps/v1
kind: Deployment
metadata:
  name: emendo
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: emendo
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: emendo
    spec:
      # Otherwise the Service named emendo sets EMENDO_PORT to a URL, and the server cannot start.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40 # more than draining and grace together
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: emendo
      containers:
        - name: emendo
          image: emendo:0.2.0
          args: [serve]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: emendo-redis, key: password}
            - name: EMENDO_STORE
              value: rediss://:$(REDIS_PASSWORD)@emendo-redis:6379/0?ssl_ca_certs=/etc/emendo/redis/ca.crt
            - {name: EMENDO_TLS_CERTIFICATE, value: /etc/emendo/tls/tls.crt}
            - {name: EMENDO_TLS_KEY, value: /etc/emendo/tls/tls.key}
            - {name: EMENDO_TOKENS, value: /etc/emendo/tokens/tokens.toml}
            - {name: EMENDO_DRAIN_SECONDS, value: "5"}
            # With /tmp and the server itself, these stay within the memory limit. So a job that is
            # too large is refused by name, and the kernel does not kill the replica for it.
            - {name: EMENDO_MAX_JOBS, value: "2"}
            - {name: EMENDO_MAX_JOB_MB, value: "2048"}
            - {name: EMENDO_CACHE_MB, value: "1024"}
            # Jobs' tables and unread replies together, with a margin below the size of /tmp.
            - {name: EMENDO_MAX_SPOOL_MB, value: "1792"}
            # A job would otherwise start a thread for each core of the node.
            - {name: EMENDO_THREADS, value: "2"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
            - {name: monitor, containerPort: 9090}
          startupProbe:
            httpGet: {path: /livez, port: monitor}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: monitor}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: monitor}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 8Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # Without subPath, so that a changed secret reaches the running server.
          volumeMounts:
            - {name: tls, mountPath: /etc/emendo/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/emendo/tokens, readOnly: true}
            - {name: redis-ca, mountPath: /etc/emendo/redis, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: emendo-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: emendo-tokens, defaultMode: 0440}
        - name: redis-ca
          secret:
            secretName: emendo-redis-tls
            items: [{key: ca.crt, path: ca.crt}]
        # Jobs spool respondents' data here, so it stays off the node's disk.
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 2Gi}
