# For a running Ray cluster whose nodes have ARIMAPLUS_TOKEN and AWS credentials set: serve deploy deploy/serve.yaml
http_options:
  host: 0.0.0.0
  port: 8000
applications:
  - name: arimaplus
    route_prefix: /
    import_path: arimaplus_ray.serve:build
    args:
      root: s3://my-bucket/models
      min_replicas: 1
      max_replicas: 8
      cache_mb: 1024
