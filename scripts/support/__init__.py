"""What the scripts share: configs, workloads and problems with known answers. None of these is a command."""
