import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin as Peer

from fieldio.modbus.registers import Register, Type, WordOrder


@pytest.mark.parametrize(
    ("words", "type", "order", "number"),
    [
        ("3F80 20C5", Type.FLOAT32, WordOrder.HIGH_FIRST, 1.001),
        ("0001 D4C0", Type.UINT32, WordOrder.HIGH_FIRST, 120000),
        ("0000 4296", Type.FLOAT32, WordOrder.LOW_FIRST, 75.0),
        ("977D 429C", Type.FLOAT32, WordOrder.LOW_FIRST, 78.296),
        ("8002", Type.INT16, WordOrder.LOW_FIRST, -32766),
    ],
)
def test_vectors_from_controller_manuals(words, type, order, number):
    assert Register(0, type, order).decode(bytes.fromhex(words)) == pytest.approx(number, rel=2e-6)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(Type), st.sampled_from(WordOrder), st.floats(allow_nan=False))
def test_any_number_is_held_as_pymodbus_would_read_it(type, order, number):
    register = Register(7, type, order)
    data = register.encode(number)
    words = [int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)]
    theirs = Peer.convert_from_registers(words, Peer.DATATYPE[type.name], "big" if order == "high_first" else "little")
    assert math.isfinite(theirs)
    assert register.decode(b"\xff\xff" + data, start=6) == theirs == register.nearest(number)
    if 0 <= number < 30000:
        assert abs(theirs - number) <= 0.5


def test_a_number_that_does_not_fit_is_clamped_not_wrapped():
    assert [Register(0, Type.UINT16).nearest(n) for n in (-5, 70000, 1.5)] == [0, 65535, 2]
    with pytest.raises(ValueError, match="NaN"):
        Register(0, Type.FLOAT32).encode(math.nan)
