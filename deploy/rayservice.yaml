# Serve a registry on Kubernetes. Set the image and the s3:// address, create the secrets that rayjob.yaml names, and:
#   tr -d '\r\n' < http-token.txt | kubectl create secret generic arimaplus-http --from-file=ARIMAPLUS_TOKEN=/dev/stdin
apiVersion: ray.io/v1
kind: RayService
metadata:
  name: arimaplus
spec:
  serveConfigV2: |
    applications:
      - name: arimaplus
        route_prefix: /
        import_path: arimaplus_ray.serve:build
        args: {root: "s3://my-bucket/models", min_replicas: 1, max_replicas: 16, cache_mb: 1024}
  rayClusterConfig:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
      secretName: arimaplus-ray-token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        metadata:
          labels: {app.kubernetes.io/instance: arimaplus-serve}
        spec:
          restartPolicy: Never
          containers:
            - name: ray-head
              image: arimaplus-ray:latest
              env: &fast-proxy
                - {name: RAY_SERVE_ENABLE_HA_PROXY, value: "1"}
                - {name: RAY_SERVE_HAPROXY_MAXCONN, value: "32768"}  # needs 82,000 open files
                - {name: RAY_SERVE_THROUGHPUT_OPTIMIZED, value: "1"}
              envFrom: &secrets
                - secretRef: {name: arimaplus-aws}
                - secretRef: {name: arimaplus-http}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
    workerGroupSpecs:
      - groupName: replicas
        replicas: 1
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          metadata:
            labels: {app.kubernetes.io/instance: arimaplus-serve}
          spec:
            restartPolicy: Never
            containers:
              - name: ray-worker
                image: arimaplus-ray:latest
                env: *fast-proxy
                envFrom: *secrets
                resources:
                  requests: {cpu: "2", memory: 6Gi}
                  limits: {cpu: "2", memory: 6Gi}
---
# Ray opens many ports of its own. Let other pods reach only the HTTP port; the operator also needs the dashboard's.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: arimaplus
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/instance: arimaplus-serve}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/instance: arimaplus-serve}
    - ports:
        - port: 8000
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports:
        - port: 8265
