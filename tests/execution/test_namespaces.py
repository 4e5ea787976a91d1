"""A scheduler and two workers as three hosts, each in a network namespace of its own, over TLS."""

import json
import subprocess
import sys

import numpy as np
from cluster_support import PATIENCE, probability, require_system, sonoshape, write_case

from sonoshape.execution.clusters.tls import write_certificates
from sonoshape.storage.status import status_of

# A network with no way out. Its processes end with it, since they have a PID namespace too.
ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--fork", "--kill-child", "bash", "-euc"]
PATH = "PATH=$PATH:/usr/sbin:/sbin"
HOSTS = rf"""
{PATH}
python=$1
ip link set lo up
ip link add switch type bridge
ip address add 10.77.0.1/24 dev switch
ip link set switch up
readlink /proc/self/ns/net >namespaces
options=(--protocol tls --tls-ca-file authority.pem --tls-cert credentials.pem)
options+=(--no-dashboard --dashboard-address 127.0.0.1:0)
"$python" -m distributed.cli.dask_scheduler --host 10.77.0.1 --port 8786 "${{options[@]}}" &

for n in 2 3; do
    unshare --net sleep infinity &
    host=$!
    while [[ $(readlink /proc/$host/ns/net) == "$(readlink /proc/self/ns/net)" ]]; do sleep 0.05; done
    readlink /proc/$host/ns/net >>namespaces
    ip link add port$n type veth peer name wire netns $host
    ip link set port$n master switch up
    there=(nsenter --net=/proc/$host/ns/net)
    "${{there[@]}}" sh -c "ip link set lo up; ip address add 10.77.0.$n/24 dev wire; ip link set wire up"
    "${{there[@]}}" "$python" -m distributed.cli.dask_worker tls://10.77.0.1:8786 --host 10.77.0.$n \
        --nthreads 1 --no-nanny --local-directory spill "${{options[@]}}" &
done
"$python" -m sonoshape run case.toml --out remote.zarr --cluster profile.yaml --workers 2
"""


def test_a_run_across_network_namespaces_over_tls(tmp_path):
    trial = f"{PATH}; ip link add switch type bridge; ip link add one type veth peer name two; nsenter --version"
    require_system([*ISOLATED, trial], "network namespaces and iproute2")
    case = write_case(tmp_path)
    authority, credentials = write_certificates(tmp_path)
    tls = {"ca-file": str(authority), "client": {"cert": str(credentials)}}
    profile = {"scheduler-address": "tls://10.77.0.1:8786", "distributed": {"comm": {"tls": tls}}}
    (tmp_path / "profile.yaml").write_text(json.dumps(profile))
    case.write_text(case.read_text().replace("members = 40", "members = 600"))

    subprocess.run([*ISOLATED, HOSTS, "hosts", sys.executable], cwd=tmp_path, check=True, timeout=PATIENCE)

    assert len(set((tmp_path / "namespaces").read_text().split())) == 3
    assert status_of(tmp_path / "remote.zarr")["workers"] == 2
    assert sonoshape("run", case, "--out", tmp_path / "here.zarr").returncode == 0
    np.testing.assert_array_equal(probability(tmp_path / "remote.zarr"), probability(tmp_path / "here.zarr"))
