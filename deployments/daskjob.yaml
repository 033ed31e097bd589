# One reanalysis on a cluster of its own; needs the Dask Kubernetes operator. It expects a ConfigMap
# radarflow-recipe with recipe.yaml, and a Secret radarflow-s3 with the AWS_* variables.
# A DaskJob is not retried. Apply it again, and it resumes.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: radarflow-reanalysis
spec:
  job:
    spec:
      # One bad volume makes the batch exit with 1, and by default that would restart it for ever.
      restartPolicy: Never
      containers:
        - name: batch
          image: radarflow:0.3.0
          # The operator sets DASK_SCHEDULER_ADDRESS.
          args: [sh, -c, 'exec radarflow batch "s3://radar/cubes/*.zarr" -o s3://radar/products
                 --recipe /recipe/recipe.yaml --scheduler "$DASK_SCHEDULER_ADDRESS"']
          # The scheduler's pod may have to wait for a node, and pull the image.
          env: [{name: RADARFLOW_CONNECT_SECONDS, value: "900"}]
          envFrom: [{secretRef: {name: radarflow-s3}}]
          volumeMounts: [{name: recipe, mountPath: /recipe}]
      volumes: [{name: recipe, configMap: {name: radarflow-recipe}}]
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          containers:
            - name: worker
              image: radarflow:0.3.0
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GB]
              envFrom: [{secretRef: {name: radarflow-s3}}]
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: radarflow:0.3.0
              args: [dask, scheduler]
              ports: [{name: tcp-comm, containerPort: 8786, protocol: TCP}]
              readinessProbe: {tcpSocket: {port: tcp-comm}}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: radarflow-reanalysis
            dask.org/component: scheduler
          ports: [{name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}]
