import json

import pytest

from chainsched.errors import InputError
from chainsched.manifests.requests import Request
from chainsched.manifests.status import same_status, with_foreign_conditions, write_record
from chainsched.model.bookings import Phase, Record
from tests.harness.builders import chain
from tests.manifests.samples import moving_record

BODY = chain("video", "nids")


@pytest.mark.parametrize("record", [Record(), Record(Phase.EXPIRED, admitted_ns=10**18), moving_record(BODY)])
def test_a_record_reads_back_as_it_was_written(record):
    assert Request.read(BODY | {"status": json.loads(json.dumps(write_record(record)))}).record() == record


def test_a_booking_outlives_a_spec_that_cannot_be_read():
    record = moving_record(BODY)
    request = Request.read(chain("video") | {"status": write_record(record)})
    assert (request.chain, request.record()) == (None, record)


def test_a_running_status_needs_its_cloudlet():
    with pytest.raises(InputError, match="status: a placement needs a cloudlet"):
        Request.read(BODY | {"status": {"phase": "Running"}}).record()


def test_conditions_of_other_controllers_are_kept_and_are_no_change():
    ours, foreign = write_record(moving_record(BODY)), {"type": "Programmed", "status": "True"}
    stored = with_foreign_conditions(ours, {"conditions": [foreign, {"type": "Ready", "status": "False"}]})
    assert stored["conditions"] == [*ours["conditions"], foreign]
    assert same_status(ours, stored)
    assert not same_status(ours | {"phase": "Placed"}, stored)
