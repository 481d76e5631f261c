"""Try the image and the manifests on this machine, without a container engine or a cluster."""
