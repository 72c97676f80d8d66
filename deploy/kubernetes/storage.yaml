# Workers write the shards and the job publishes them, so all mount this at the same path.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fpdask-databases
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 20Gi
