# Two classes of volume and one of snapshot, to start from. shale-csi(8) lists the parameters.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata: {name: shale}
provisioner: shale.csi
volumeBindingMode: WaitForFirstConsumer
allowVolumeExpansion: true
mountOptions: [discard]
parameters:
  csi.storage.k8s.io/fstype: ext4
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata: {name: shale-encrypted}
provisioner: shale.csi
volumeBindingMode: WaitForFirstConsumer
allowVolumeExpansion: true
mountOptions: [discard]
parameters:
  compress: lz4
  encrypt: "true"
  csi.storage.k8s.io/fstype: xfs
  csi.storage.k8s.io/provisioner-secret-name: shale-key
  csi.storage.k8s.io/provisioner-secret-namespace: shale-csi
  csi.storage.k8s.io/node-stage-secret-name: shale-key
  csi.storage.k8s.io/node-stage-secret-namespace: shale-csi
---
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshotClass
metadata: {name: shale}
driver: shale.csi
deletionPolicy: Delete
