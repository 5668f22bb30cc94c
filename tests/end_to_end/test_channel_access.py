"""The messages on a circuit: text, order, fairness, fields, filters and masks."""

import threading

import caproto as ca
import numpy as np
import pytest
from epics import ca as libca
from epics import dbr
from numpy.testing import assert_array_equal

from tests.support.live import Refused
from tests.support.wire import ALARM, DOUBLE, LOG, LONG, PROPERTY, STRING, VALUE, Wire

TIME, PERIOD = "cam1:AcquireTime", "cam1:AcquirePeriod"


@pytest.fixture
def wire(nici):
    with Wire(nici) as client:
        yield client


@pytest.mark.parametrize("data_type", range(1, 7))
def test_any_numeric_type_spells_text(nici, wire, data_type):
    for name in ("fits1:Object", "cam1:Sequence.$"):
        for codes, text in (([77, 51, 49, 0], "M31"), ([0], ""), ([65], "A"), ([66, 0, 67], "B")):
            assert wire.put(name, codes, data_type)
            assert nici.get(name) == text


def test_text_as_phoebus_writes_it(nici, wire):
    for text in ("\u03b2 Pic", "Mu\u00f1oz", "\U0001f52d"):
        assert wire.type_in("fits1:Object", text) and nici.get("fits1:Object_RBV") == text
    assert wire.put("fits1:Object", [-61, -87], LONG) and nici.get("fits1:Object") == "\u00e9"
    for codes in ([65.5], [70000], [float("nan")], [0xD800]):
        assert not wire.put("fits1:Object", codes) and nici.get("fits1:Object") == "\u00e9"
    assert wire.put("cam1:Sequence", [77], LONG) and nici.get("cam1:Sequence") == "77"


def test_a_failed_reply_comes_before_its_error_message(wire):
    request = wire.writing(TIME, [-1.0])
    refusal, error = wire.ask(request)
    assert (refusal.ioid, refusal.status.name) == (request.ioid, "ECA_PUTFAIL")
    assert error.original_request.parameter2 == request.ioid
    assert bytes(error.error_message).startswith(b"-1 is out of range")


@pytest.mark.parametrize("window", [4096, 1 << 22])
def test_images_and_scalars_arrive_whole_and_in_order(nici, window):
    image = nici.acquire()
    with Wire(nici, window=window) as client:
        names = ["image1:ArrayData", TIME] * 50
        requests = [client.reading(name) for name in names]
        stream = b"".join(map(bytes, requests))
        for start in range(0, len(stream), 7):
            client.socket.sendall(stream[start : start + 7])
        replies = client.ask()
    assert [reply.ioid for reply in replies] == [request.ioid for request in requests]
    for pixels, seconds in zip(replies[::2], replies[1::2], strict=True):
        assert_array_equal(pixels.data, image.ravel())
        assert seconds.data == [1.0]


def test_a_get_does_not_overtake_a_put_that_takes_a_while(wire):
    name = "seq1:Ptr:ResetWidth"
    done, read = wire.ask(wire.writing(name, [33.0]), wire.reading(f"{name}_RBV"))
    assert (done.status.name, read.data) == ("ECA_NORMAL", [33])


def test_puts_sent_just_before_leaving_count(nici):
    with Wire(nici) as client:
        sid = client.sid(PERIOD)
        client.send(*(ca.WriteRequest([n], DOUBLE, 1, sid, n) for n in range(1, 301)))
    nici.wait(f"{PERIOD}_RBV", 300)


@pytest.mark.parametrize("kind", ["put", "get"])
def test_others_are_served_in_between_one_clients_flood(nici, wire, kind):
    """Each of the other's gets sees how far the flood has got."""
    sid, total = wire.sid(PERIOD), 3000
    puts = [ca.WriteRequest([n], DOUBLE, 1, sid, n) for n in range(1, total + 1)]
    flood = puts if kind == "put" else [puts[0], *[wire.reading(TIME)] * total, puts[-1]]
    with Wire(nici) as other:
        request, seen = other.reading(PERIOD), [0]
        thread = threading.Thread(target=wire.ask, args=flood)
        thread.start()
        while seen[-1] != total:
            seen.append(other.ask(request)[0].data[0])
        thread.join()
    assert sum(0 < value < total for value in seen) > 20


@pytest.mark.slow
def test_a_client_far_behind_is_kept_and_gets_the_latest_of_each_subscription(wire):
    sid = wire.sid(PERIOD)
    wire.ask(*(ca.EventAddRequest(DOUBLE, 1, sid, n, 0, 0, 0, VALUE) for n in range(1000)))
    updates = wire.ask(*(ca.WriteRequest([n], DOUBLE, 1, sid, n) for n in range(1, 121)))
    latest = {update.subscriptionid: update.data[0] for update in updates}
    assert latest == dict.fromkeys(range(1000), 120) and len(updates) < 30_000


def test_a_read_that_cannot_be_converted_fails_and_leaves_the_circuit_open(wire):
    for name, data_type in (("seq1:Main", DOUBLE), (TIME, ca.ChannelType.PUT_ACKT)):
        assert wire.ask(wire.reading(name, data_type))[0].status.name == "ECA_GETFAIL"
    assert wire.ask(wire.reading(TIME))[0].data == [1.0]


def test_libca_decodes_every_type(nici):
    nici.put(TIME, 7)
    for form in range(35):
        if form // 7 not in (1, 3):  # pyepics cannot unpack the STS and GR forms
            value = libca.get(nici.chid(TIME), ftype=form)
            assert value == ("7.0000" if form % 7 == 0 else 7), form


def test_rubbish_closes_only_its_own_circuit(nici, wire):
    for rubbish in (bytes.fromhex("0063" + "00" * 14), bytes(ca.ReadNotifyRequest(6, 1, 999, 1))):
        with Wire(nici) as other, pytest.raises((AssertionError, ConnectionError)):
            other.ask(rubbish)
    assert wire.put(TIME, [2.0])


FIELDS = {
    TIME: {
        **{"DESC": "Integration time of each coadd", "RTYP": "ao", "EGU": "s", "PREC": 4},
        **{"SCAN": "Passive", "ADEL": -1, "MDEL": -1, "SEVR": "NO_ALARM", "STAT": "NO_ALARM"},
        **{"LOPR": 0, "HOPR": 86400, "DRVL": 0, "DRVH": 86400, "NELM": 1, "FTVL": "DOUBLE"},
        **dict.fromkeys(("HIHI", "HIGH", "LOW", "LOLO"), 0),
        **dict.fromkeys(("HHSV", "HSV", "LSV", "LLSV"), "NO_ALARM"),
    },
    "cam1:SampleMode_RBV": {"RTYP": "mbbi", "SCAN": "I/O Intr", "TWST": "Ramp", "THST": ""},
    "cam1:Acquire": {"ZRST": "Done", "ONAM": "Acquire"},
    "cam1:CoaddPattern": {"RTYP": "waveform", "FTVL": "CHAR", "NELM": 256, "NORD": 2},
    "image2:ArrayData": {"FTVL": "FLOAT", "NELM": 512 * 512, "NORD": 64 * 64, "EGU": "adu"},
    "seq1:RepSubr9:Value_RBV": {"SEVR": "INVALID", "STAT": "SOFT", "EGU": ""},
    ":dc:apply": {"RTYP": "longin", "DESC": "Command id; negative if rejected"},
}


def test_record_fields_are_true(nici):
    nici.put(TIME, 1)
    nici.acquire()
    nici.connect(f"{name}.{field}" for name, fields in FIELDS.items() for field in fields)
    for name, fields in FIELDS.items():
        assert {field: nici.get(f"{name}.{field}") for field in fields} == fields, name


@pytest.mark.parametrize(
    ("text", "passed"),
    [
        ('{"dbnd":{"abs":5}}', [106, 100, 94]),
        ("{dbnd:{d:5}}", [106, 100, 94]),
        ("{'dbnd':{'m':'rel','d':6}}", [109, 100]),
        ('{"dbnd":{"rel":50}}', []),
    ],
)
def test_a_deadband_counts_from_the_last_update_sent(nici, wire, text, passed):
    nici.put(PERIOD, 100)
    wire.subscribe(f"{PERIOD}_RBV.{text}")
    for seconds in (103, 105, 106, 109, 100, 94):
        nici.put(PERIOD, seconds)
    assert wire.updates() == [[seconds] for seconds in passed]


@pytest.mark.parametrize(
    ("text", "elements"),
    [
        ("[0:3]", slice(0, 4)),
        ("[70]", slice(70, 71)),
        ("[-3:]", slice(-3, None)),
        ("[5:64:-2]", slice(5, -1, 64)),
        ('{"arr":{"s":2,"i":2,"e":8}}', slice(2, 9, 2)),
    ],
)
def test_array_ranges(nici, wire, text, elements):
    name = f"image1:ArrayData.{text}"
    wire.subscribe(name)
    expected = nici.acquire().ravel()[elements]
    assert wire.updates() == [expected.tolist()]
    assert libca.element_count(nici.chid(name)) == len(expected)
    assert_array_equal(np.atleast_1d(nici.get(name)), expected)


def test_a_filter_that_we_lack_finds_no_channel(nici, wire):
    for text in ('{"dec":{"n":2}}', '{"dbnd":{"m":"x"}}', "[1:2:3:4]", "{", "NOPE", "$"):
        (reply,) = wire.ask(ca.CreateChanRequest(nici.name(f"{TIME}.{text}"), next(wire.ids), 13))
        assert isinstance(reply, ca.CreateChFailResponse), text


@pytest.mark.parametrize(
    ("mask", "expected"), [(VALUE, [2, 3]), (LOG, [2, 3]), (ALARM, [2, 2]), (PROPERTY, [])]
)
def test_monitors_honour_their_masks(nici, wire, mask, expected):
    nici.put(TIME, 1)
    wire.subscribe(TIME, mask)
    nici.put(TIME, 2)
    with pytest.raises(Refused):
        nici.put(TIME, -1)
    nici.put(TIME, 3)
    assert wire.updates() == [[seconds] for seconds in expected]


def test_a_fields_monitor_sees_only_its_own_changes(nici, wire):
    nici.put(TIME, 1)
    wire.subscribe(f"{TIME}.SEVR", VALUE, STRING)
    nici.put(TIME, 2)
    with pytest.raises(Refused):
        nici.put(TIME, -1)
    nici.put(TIME, 3)
    assert [update.data[0] for update in wire.ask()] == [b"MAJOR", b"NO_ALARM"]


def test_a_cleared_channel_sends_no_more(nici, wire):
    wire.subscribe(TIME)
    (cleared,) = wire.ask(ca.ClearChannelRequest(wire.sid(TIME), 1))
    nici.put(TIME, 2)
    assert isinstance(cleared, ca.ClearChannelResponse) and wire.ask() == []


def test_the_heartbeat_rises_by_one_each_second(nici):
    beats = []
    handle = libca.create_subscription(
        nici.chid(":HEARTBEAT"),
        ftype=dbr.TIME_LONG,
        callback=lambda value, timestamp, **_: beats.append((value, timestamp)),
    )
    first = nici.get(":HEARTBEAT")
    nici.wait(":HEARTBEAT", lambda value: value >= first + 3)
    libca.clear_subscription(handle[2])
    start = np.datetime64(nici.get(":STARTTOD").rstrip("Z"), "s").astype(float)
    assert all(0 < when - start - value < 30 for value, when in beats)
    assert np.diff([when - value for value, when in beats]).min() > -0.6
