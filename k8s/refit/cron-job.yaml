apiVersion: batch/v1
kind: CronJob
metadata:
  name: emendo-refit
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  failedJobsHistoryLimit: 7 # their logs say why a version was not published
  jobTemplate:
    spec:
      backoffLimit: 3
      activeDeadlineSeconds: 14400
      # Status 3 means stored but not published. The same returns would give the same verdict.
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {operator: In, values: [3]}
      template:
        metadata:
          labels:
            app.kubernetes.io/name: emendo-refit
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: fit
              image: emendo:0.2.0
              args: [fit, survey.toml, returns.csv, --max-warning-rise, "0.05"]
              env:
                - {name: EMENDO_SERVER, value: "emendo.emendo.svc:50051"}
                - {name: EMENDO_CA, value: /etc/emendo/refit/ca.crt}
                - name: EMENDO_TOKEN
                  valueFrom:
                    secretKeyRef: {name: emendo-refit, key: token}
              resources:
                requests: {cpu: 250m, memory: 512Mi}
                limits: {memory: 3Gi}
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: returns, mountPath: /data, readOnly: true}
                - {name: ca, mountPath: /etc/emendo/refit, readOnly: true}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: returns
              persistentVolumeClaim: {claimName: emendo-returns, readOnly: true}
            - name: ca
              secret:
                secretName: emendo-refit
                items: [{key: ca.crt, path: ca.crt}]
            - name: tmp
              emptyDir: {medium: Memory, sizeLimit: 2Gi}
