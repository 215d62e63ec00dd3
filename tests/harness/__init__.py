"""What tests and benchmarks need to drive the local cluster. Nothing here depends on pytest."""

from localcluster.errors import ApiError, NotFoundError
from localcluster.operators import Operator
from localcluster.waiting import wait_for
from tests.harness.cluster import Cluster, condition, control_plane
from tests.harness.proxy import FaultProxy

__all__ = ["ApiError", "Cluster", "FaultProxy", "NotFoundError", "Operator", "condition", "control_plane", "wait_for"]
