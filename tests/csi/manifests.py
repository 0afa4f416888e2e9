"""What contrib/kubernetes hands to the driver is what the driver takes."""

from pathlib import Path
from typing import Any

import yaml  # type: ignore[import]

from host import SECRET, Host, mount, show


def objects(file: str, kind: str) -> list[Any]:
    text = (Path(__file__).parents[2] / "contrib/kubernetes" / file).read_text()
    text = text.replace("${POOL}", "tank").replace("$(NODE_NAME)", "node-7")
    found = [each for each in yaml.safe_load_all(text) if each["kind"] == kind]
    assert found
    return found


def fit_the_driver(host: Host) -> None:
    driver, *sidecars = objects("driver.yaml", "DaemonSet")[0]["spec"]["template"]["spec"]["containers"]
    endpoint, *options = driver["args"]
    assert all(endpoint.replace("--endpoint=unix://", "--csi-address=") in each["args"] for each in sidecars)
    host.restart_driver(*options)
    assert host.call("NodeGetInfo").node_id == "node-7"
    name = host.call("GetPluginInfo").name
    assert objects("driver.yaml", "CSIDriver")[0]["metadata"]["name"] == name
    assert objects("classes.yaml", "VolumeSnapshotClass")[0]["driver"] == name
    for each in objects("classes.yaml", "StorageClass"):
        parameters = each["parameters"]
        has_secret = "csi.storage.k8s.io/provisioner-secret-name" in parameters
        use = mount(parameters["csi.storage.k8s.io/fstype"], flags=each["mountOptions"])
        volume = host.create(each["metadata"]["name"], use=use, parameters=parameters, secrets=SECRET if has_secret else {})
        assert each["provisioner"] == name and show(volume)["encrypted"] == has_secret
