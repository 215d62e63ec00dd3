"""Places service function chains on the GPU and CPU nodes of a Kubernetes edge cluster.

The public interface is the command line, the Kubernetes API and the metrics. Of the Python package, only
`__version__` is public.
"""

__version__ = "0.1.0"
