# Train on a cluster that KubeRay creates for this job, grows from zero workers, and removes afterwards.
# Set the image and the two s3:// addresses, and create the secrets first:
#   kubectl create secret generic arimaplus-aws --from-env-file=aws.env   (or drop envFrom, and use a workload identity)
#   tr -d '\r\n' < token.txt | kubectl create secret generic arimaplus-ray-token --from-file=auth_token=/dev/stdin
# KubeRay puts the token in an HTTP header as it is, so it must not end in a line break.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: arimaplus-train
spec:
  entrypoint: >-
    arimaplus train s3://my-bucket/sales s3://my-bucket/models/sales
    --timestamp-col date --data-col units --id-cols store,item --horizon 28 --engine ray --resume
  backoffLimit: 3  # each retry gets a new cluster, and takes over the shards that are finished
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
      secretName: arimaplus-ray-token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        metadata:
          labels: {app.kubernetes.io/instance: arimaplus-train}
        spec:
          restartPolicy: Never
          containers:
            - name: ray-head
              image: arimaplus-ray:latest
              # By default, a call to a host that vanished without closing its connections waits for seven minutes.
              env: &keepalive
                - {name: RAY_grpc_client_keepalive_time_ms, value: "30000"}
                - {name: RAY_grpc_client_keepalive_timeout_ms, value: "30000"}
              envFrom:
                - secretRef:
                    name: arimaplus-aws
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
    workerGroupSpecs:
      - groupName: fitters
        replicas: 0
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          metadata:
            labels: {app.kubernetes.io/instance: arimaplus-train}
          spec:
            restartPolicy: Never
            containers:
              - name: ray-worker
                image: arimaplus-ray:latest
                env: *keepalive
                envFrom:
                  - secretRef:
                      name: arimaplus-aws
                resources:
                  requests: {cpu: "8", memory: 24Gi}
                  limits: {cpu: "8", memory: 24Gi}
---
# Let only the job's own pods, its submitter and the operator reach Ray's ports.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: arimaplus-train
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/instance: arimaplus-train}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/instance: arimaplus-train}
    - from:
        - podSelector:  # KubeRay submits through a Kubernetes Job of the RayJob's name
            matchLabels: {batch.kubernetes.io/job-name: arimaplus-train}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports:
        - port: 8265
