# The profile for the one-machine Slurm of with-slurm and try-slurm. Everything stays on loopback.

sonoshape:
  jobs: 2
  worker-deadline: 3 minutes

jobqueue:
  slurm:
    name: sonoshape
    cores: 1
    processes: 1
    memory: 6GB
    walltime: "12:00:00"
    interface: lo
