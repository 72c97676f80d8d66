# The operator's clusters speak plain TCP, and whoever reaches one can run code on it.
# Only fpdask's own pods, and the operator, are let in.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fpdask
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: fpdask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: fpdask
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
