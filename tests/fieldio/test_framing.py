import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldio.framing import MAX_FRAME_BYTES, BadFrame, Deframer, pack, unpack_one

GOOD = {"v": 1, "seq": 1, "kind": "x"}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(), max_size=5), st.integers(1, 40))
def test_frames_survive_any_split(texts, size):
    frames = [{**GOOD, "text": text} for text in texts]
    data, deframer = b"".join(map(msgpack.packb, frames)), Deframer()
    assert [f for at in range(0, len(data), size) for f in deframer.feed(data[at : at + size])] == frames


def test_numpy_scalars_and_broken_text_are_packed():
    fields = {"a": np.float32(0.5), "b": np.int64(2), "c": np.True_, "d": "x\udc80"}
    assert msgpack.unpackb(pack(1, "x", fields)) == {**GOOD, "a": 0.5, "b": 2, "c": True, "d": "x?"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"GET / HTTP/1.1\r\n", "not a msgpack map"),
        (b"\x81\xc1", "not valid msgpack"),
        (b"\x81\xa1a" + b"\x91" * 5000, "not valid msgpack"),
        (b"\x81\xa1\xff\x01", "string"),
        (b"\x81\x01\x01", "key"),
        (msgpack.packb({**GOOD, "v": 2}), "`v`"),
        (msgpack.packb({**GOOD, "v": True}), "`v`"),
        (msgpack.packb({**GOOD, "seq": -1}), "`seq`"),
        (msgpack.packb({**GOOD, "seq": 1.0}), "`seq`"),
        (msgpack.packb({**GOOD, "x": b"a"}), "binary"),
        (msgpack.packb({**GOOD, b"x": 1}), "binary"),
        (msgpack.packb({**GOOD, "x": msgpack.ExtType(1, b"")}), "extension"),
        (msgpack.packb({**GOOD, "x": [[[[[[[[[1]]]]]]]]]}), "nests"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_named_after_the_good_ones(data, cause):
    frames = Deframer().feed(msgpack.packb(GOOD) + data)
    assert next(frames) == GOOD
    with pytest.raises(BadFrame, match=cause):
        next(frames)


@pytest.mark.parametrize("header", [b"\xdb", b"\xdd"], ids=["string", "array"])
def test_a_frame_that_never_ends_is_refused_at_the_cap(header):
    deframer = Deframer(1000)
    assert not list(deframer.feed(b"\x81\xa1a" + header + b"\x7f\xff\xff\xff" + bytes(900)))
    with pytest.raises(BadFrame, match="longer than 1000"):
        list(deframer.feed(bytes(100)))


def test_false_lengths_claim_no_memory():
    deframer = Deframer()
    tracemalloc.start()
    assert not list(deframer.feed(b"\x81\xa1a" + b"\xdd\x00\x0f\xff\xff" * 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def test_a_message_holds_a_whole_frame_within_the_cap():
    assert unpack_one(msgpack.packb(GOOD)) == GOOD
    with pytest.raises(BadFrame, match="cut short"):
        unpack_one(msgpack.packb(GOOD)[:-1])
    with pytest.raises(BadFrame, match="longer"):
        unpack_one(pack(1, "x", {"text": "x" * MAX_FRAME_BYTES}))
