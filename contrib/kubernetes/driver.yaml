# shale-csi and its sidecars, on each node that has the label shale.csi/enabled=true.
# The guide kubernetes.md says what to put for the image, the sidecars' repository and the pool.
apiVersion: v1
kind: Namespace
metadata:
  name: shale-csi
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: shale.csi
spec:
  attachRequired: false
  storageCapacity: true
  fsGroupPolicy: File
  volumeLifecycleModes: [Persistent]
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: shale-csi, namespace: shale-csi}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: shale-csi}
rules:
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, update]
  - apiGroups: [""]
    resources: [persistentvolumeclaims/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [nodes, pods]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [list, watch, create, update, patch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses, csinodes, volumeattachments, volumeattributesclasses]
    verbs: [get, list, watch]
  - apiGroups: [snapshot.storage.k8s.io]
    resources: [volumesnapshots, volumesnapshotclasses]
    verbs: [get, list, watch]
  - apiGroups: [snapshot.storage.k8s.io]
    resources: [volumesnapshotcontents, volumesnapshotcontents/status]
    verbs: [get, list, watch, update, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: shale-csi}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: shale-csi}
subjects:
  - {kind: ServiceAccount, name: shale-csi, namespace: shale-csi}
---
# It may read only the Secrets of its own namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: shale-csi, namespace: shale-csi}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
  - apiGroups: [storage.k8s.io]
    resources: [csistoragecapacities]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, watch, create, update, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: shale-csi, namespace: shale-csi}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: shale-csi}
subjects:
  - {kind: ServiceAccount, name: shale-csi, namespace: shale-csi}
---
apiVersion: apps/v1
kind: DaemonSet
metadata: {name: shale-csi, namespace: shale-csi}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: shale-csi}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shale-csi}
    spec:
      serviceAccountName: shale-csi
      priorityClassName: system-node-critical
      nodeSelector: {shale.csi/enabled: "true"}
      tolerations:
        - operator: Exists
      containers:
        - name: driver
          image: ${IMAGE}
          args:
            - --endpoint=unix:///csi/csi.sock
            - --node-id=$(NODE_NAME)
            - --pool=${POOL}
            - --distributed
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          securityContext: {privileged: true}
          volumeMounts:
            - {name: socket, mountPath: /csi}
            - {name: kubelet, mountPath: /var/lib/kubelet, mountPropagation: Bidirectional}
            - {name: dev, mountPath: /dev}
            - {name: shale, mountPath: /run/shale, mountPropagation: HostToContainer}
        - name: registrar
          image: ${SIDECARS}/csi-node-driver-registrar:v2.13.0
          args:
            - --csi-address=/csi/csi.sock
            - --kubelet-registration-path=/var/lib/kubelet/plugins/shale.csi/csi.sock
          volumeMounts:
            - {name: socket, mountPath: /csi}
            - {name: registration, mountPath: /registration}
        - name: provisioner
          image: ${SIDECARS}/csi-provisioner:v5.2.0
          args:
            - --csi-address=/csi/csi.sock
            - --timeout=60s
            - --node-deployment
            - --strict-topology
            - --immediate-topology=false
            - --enable-capacity
            - --capacity-ownerref-level=0
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
          volumeMounts:
            - {name: socket, mountPath: /csi}
        - name: snapshotter
          image: ${SIDECARS}/csi-snapshotter:v8.2.0
          args:
            - --csi-address=/csi/csi.sock
            - --node-deployment
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          volumeMounts:
            - {name: socket, mountPath: /csi}
        # One of these works at a time. It only marks the claim, and the volume's node does the rest.
        - name: resizer
          image: ${SIDECARS}/csi-resizer:v1.13.1
          args:
            - --csi-address=/csi/csi.sock
            - --leader-election
            - --handle-volume-inuse-error=false
          volumeMounts:
            - {name: socket, mountPath: /csi}
      volumes:
        - name: socket
          hostPath: {path: /var/lib/kubelet/plugins/shale.csi, type: DirectoryOrCreate}
        - name: registration
          hostPath: {path: /var/lib/kubelet/plugins_registry, type: Directory}
        - name: kubelet
          hostPath: {path: /var/lib/kubelet, type: Directory}
        - name: dev
          hostPath: {path: /dev, type: Directory}
        - name: shale
          hostPath: {path: /run/shale, type: Directory}
