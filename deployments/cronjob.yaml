# Nightly reanalysis on one node. Finished volumes are skipped, so each night does only the new ones.
# A file that changed in the last ten minutes may still be arriving, and waits for the next night.
# It expects the same ConfigMap and Secret as daskjob.yaml.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: radarflow-nightly
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      # A night that hangs must end before the next, which would else be skipped. That one resumes.
      activeDeadlineSeconds: 82800
      backoffLimit: 2
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: batch
              image: radarflow:0.3.0
              args: [radarflow, batch, "s3://radar/cubes/*.zarr", -o, "s3://radar/products",
                     --recipe, /recipe/recipe.yaml, --workers, "8", --settle, "600"]
              envFrom: [{secretRef: {name: radarflow-s3}}]
              volumeMounts: [{name: recipe, mountPath: /recipe}]
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {memory: 16Gi}
          volumes: [{name: recipe, configMap: {name: radarflow-recipe}}]
