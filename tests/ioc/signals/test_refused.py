"""A refusal is told from a bug of ours."""

import asyncio

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.frontends.commands.server import execute
from ioc.instrument import Client
from tests.support import small


def test_a_stray_value_error_is_logged_as_a_bug(tmp_path, caplog):
    async def ask(*lines):
        instrument = await describe(load_config(str(small.one_array(tmp_path))))
        instrument.arrays[0].camera.coadds.apply = lambda _: int("a bug")
        return [await execute(instrument, Client("127.0.0.1", "test"), line) for line in lines]

    refusal, bug = asyncio.run(ask("Acquire1 configure -ndr 0", "Acquire1 configure -coadds 2"))
    assert refusal.startswith("ERR -ndr: 0 is out of range")
    assert bug.startswith("ERR internal error: ValueError")
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [ValueError]
