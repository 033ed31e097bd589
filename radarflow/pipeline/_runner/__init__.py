"""One volume from source to product: cut into stages and parts, on threads or a cluster."""
