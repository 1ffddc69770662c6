from contextlib import ExitStack

import pytest

from gateway import Gateway
from harness import Namespace, can_make_namespaces


@pytest.fixture(scope="session", autouse=True)
def namespaces():
    if not can_make_namespaces():
        pytest.skip("network namespaces need root")


@pytest.fixture(scope="module", params=["linux", "weir"])
def either(request, weir, tmp_path_factory):
    """One gateway for a module's tests, which run with Linux as the box and then with Weir."""
    program = weir.path if request.param == "weir" else None
    with Gateway(program, tmp_path_factory.mktemp("gateway")) as gateway:
        gateway.settle()
        yield gateway
        if program:
            gateway.weir.stop()


@pytest.fixture
def make_gateway(weir, tmp_path_factory):
    """make_gateway(rules=..., options=..., linux=False) returns a Gateway whose hosts are up."""
    with ExitStack() as stack:
        yield lambda linux=False, **options: stack.enter_context(
            Gateway(None if linux else weir.path, tmp_path_factory.mktemp("gateway"), **options))


@pytest.fixture(scope="module")
def bare_box():
    """A namespace with the two ends of a veth. port-wan has an address."""
    box = Namespace()
    box.run("ip link add port-lan up type veth peer name port-wan; ip link set port-wan up; "
            "ip address add 10.0.2.1/24 dev port-wan")
    yield box
    box.close()
