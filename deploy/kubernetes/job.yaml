# One build, on a cluster that the operator removes afterwards.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: fpdask-build
spec:
  job:
    metadata: &metadata
      labels:
        app.kubernetes.io/name: fpdask
    spec:
      # The default would repeat a refused build for ever, with the cluster up.
      restartPolicy: Never
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: build
          image: fpdask:0.3.0
          # The operator sets DASK_SCHEDULER_ADDRESS.
          args: [fpdask, build, paper-plate, -o, /data/plate/, --wait, "600"]
          volumeMounts:
            - {name: databases, mountPath: /data}
      volumes:
        - name: databases
          persistentVolumeClaim: {claimName: fpdask-databases}
  cluster:
    spec:
      worker:
        replicas: 8
        metadata: *metadata
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: worker
              image: fpdask:0.3.0
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1"]
              resources:
                requests: {cpu: "1", memory: 1500Mi}
                limits: {memory: 1500Mi}
              volumeMounts:
                - {name: databases, mountPath: /data}
          volumes:
            - name: databases
              persistentVolumeClaim: {claimName: fpdask-databases}
      scheduler:
        metadata: *metadata
        spec:
          securityContext: {runAsNonRoot: true}
          containers:
            - name: scheduler
              image: fpdask:0.3.0
              args: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: 500m, memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: fpdask-build
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
