apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: emendo
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: emendo}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
  behavior:
    # Stopping a replica cancels its long jobs, so it is done slowly.
    scaleDown:
      stabilizationWindowSeconds: 900
      policies: [{type: Pods, value: 1, periodSeconds: 300}]
