from tests.forwarding.fixtures import bed_fixture  # noqa: F401
