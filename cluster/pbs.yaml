# A profile for PBS:  sonoshape run case.toml --out run.zarr --cluster pbs.yaml
# Copy it and fill in your site's values. The keys under `jobqueue` are dask-jobqueue's; see docs/clusters.md.

sonoshape:
  jobs: 4                     # kept in the queue; --workers N overrides it
  worker-deadline: 2 hours    # stop when there has been no worker for this long

jobqueue:
  pbs:
    name: sonoshape
    cores: 4                  # for each job; its threads share one copy of the operator
    processes: 1
    memory: 8GB               # for each job
    walltime: "02:00:00"      # in quotes; a job that runs out is replaced
    queue: null               # the queue's name
    account: null
    interface: null           # the network between this machine and the nodes, such as ib0
    job-script-prologue: []   # such as ["module load python"]
    log-directory: null       # a folder in which to keep the jobs' logs
    resource-spec: null       # PBS Pro needs none; for Torque, "nodes=1:ppn=4,mem=8gb"
