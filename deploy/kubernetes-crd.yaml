# The one kind of object that the kubernetes store keeps. Narthex creates it at its first start,
# unless it lacks the right or has `crdHandling: check`. Then: kubectl apply -f kubernetes-crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: narthexrows.dex.coreos.com
spec:
  group: dex.coreos.com
  scope: Namespaced
  names:
    kind: NarthexRow
    plural: narthexrows
  versions:
    - name: v1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          x-kubernetes-preserve-unknown-fields: true
