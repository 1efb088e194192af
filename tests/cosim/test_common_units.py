"""The conversions that are made without Pint equal Pint's."""

import pint
import pytest

from cosim.units import COMMON, conversion

REGISTRY = pint.UnitRegistry()


@pytest.mark.parametrize(("source", "target"), COMMON)
def test_a_common_conversion_is_pints(source, target):
    low, high = (REGISTRY.Quantity(value, source).to(target).magnitude for value in (0.0, 7.0))
    factor, offset = conversion(source, target)
    assert (offset, 7 * factor + offset) == pytest.approx((low, high), rel=1e-14)
    assert conversion(source, target, difference=True) == (factor, 0)
